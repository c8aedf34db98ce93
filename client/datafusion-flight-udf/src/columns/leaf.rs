//! Converts columns that have no children, exactly or not at all.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Float64Type, Int64Type};
use arrow::error::{ArrowError, Result};
use arrow::util::display::array_value_to_string;

use super::accept::{Coercion, leaf_coercion, tick};

/// SQL reads `0.1` as a float. With more digits than this, that may not be what was typed.
pub(crate) const FLOAT_DIGITS: usize = 15;

pub(super) fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let from = array.data_type();
    let converted = match (leaf_coercion(from, to), tick(from).zip(tick(to))) {
        _ if from == to => array.clone(),
        (Coercion::Never, _) => {
            return Err(ArrowError::CastError(format!(
                "{from} does not pass for {to}"
            )));
        }
        (_, Some((from_tick, to_tick))) => rescale(array, from_tick, to_tick, to)?,
        (Coercion::IfItFits, _) if to.is_numeric() => fit_numbers(array, to)?,
        _ => cast(array, to)?,
    };
    // A view keeps the bytes of every row that it ever had.
    Ok(match to {
        DataType::Utf8View => Arc::new(converted.as_string_view().gc()),
        DataType::BinaryView => Arc::new(converted.as_binary_view().gc()),
        _ => converted,
    })
}

/// Arrow's cast, with an error where it would give NULL.
pub(super) fn cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    cast_with_options(
        array,
        to,
        &CastOptions {
            safe: false,
            ..CastOptions::default()
        },
    )
}

/// Arrow's own temporal casts truncate, and some wrap round.
fn rescale(array: &dyn Array, from_tick: i64, to_tick: i64, to: &DataType) -> Result<ArrayRef> {
    let storage = |data_type: &DataType| match data_type.primitive_width() {
        Some(4) => DataType::Int32,
        _ => DataType::Int64,
    };
    let counts = cast(&cast(array, &storage(array.data_type()))?, &DataType::Int64)?;
    let counts = counts
        .as_primitive::<Int64Type>()
        .try_unary::<_, Int64Type, _>(|count| {
            let rescaled = if from_tick >= to_tick {
                count.checked_mul(from_tick / to_tick)
            } else {
                let divisor = to_tick / from_tick;
                (count % divisor == 0).then_some(count / divisor)
            };
            rescaled
                .ok_or_else(|| ArrowError::CastError(format!("a value does not fit {to} exactly")))
        })?;
    cast(&cast(&counts, &storage(to))?, to)
}

/// Converts numbers through their decimal spelling, and checks that they still read the same.
fn fit_numbers(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    let from_float = array.data_type().is_floating();
    let spelled = spell(array)?;
    let fitted = if from_float && to.is_floating() {
        cast(array, to)?
    } else if to.is_floating() {
        cast(&cast(&spelled, &DataType::Float64)?, to)?
    } else {
        cast(&spelled, to)?
    };
    let exact = if array.data_type().is_integer() && to.is_floating() {
        // The shortest spelling of a large float ends in zeros that its value does not have.
        spell_floats(&fitted, |value| format!("{value:.0}"))?
    } else {
        spell(&fitted)?
    };
    let may_be_rounded = |text: &str| from_float && !to.is_floating() && may_have_lost_digits(text);
    match spelled
        .iter()
        .zip(&exact)
        .find(|(a, b)| a != b || a.is_some_and(may_be_rounded))
    {
        Some((text, _)) => {
            let text = text.unwrap_or_default();
            Err(ArrowError::CastError(format!(
                "{text} does not fit {to} exactly"
            )))
        }
        None => Ok(fitted),
    }
}

/// Whether the float that is spelled `text` shows signs of having been rounded.
fn may_have_lost_digits(text: &str) -> bool {
    let significant = text
        .chars()
        .filter(char::is_ascii_digit)
        .skip_while(|digit| *digit == '0');
    significant.count() > FLOAT_DIGITS
}

/// Spells numbers with no exponent and no trailing zeros in the fraction.
fn spell(array: &dyn Array) -> Result<StringArray> {
    if array.data_type().is_floating() {
        return spell_floats(array, |value| value.to_string());
    }
    let trimmed = |text: String| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text,
    };
    (0..array.len())
        .map(|row| {
            array
                .is_valid(row)
                .then(|| array_value_to_string(array, row).map(trimmed))
                .transpose()
        })
        .collect()
}

fn spell_floats(array: &dyn Array, spell: impl Fn(f64) -> String) -> Result<StringArray> {
    let floats = cast(array, &DataType::Float64)?;
    // Adding zero turns -0 into 0, the only zero that an exact type has.
    Ok(floats
        .as_primitive::<Float64Type>()
        .iter()
        .map(|value| Some(spell(value? + 0.0)))
        .collect())
}
