//! What to write in place of an argument that is refused. A cast is advised only if it can work.

use std::sync::Arc;

use arrow::compute::can_cast_types;
use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::ScalarValue;

use crate::columns::{
    Coercion, FLOAT_DIGITS, child_fields, child_types, coercion, map_child_fields,
};

/// A sentence for an argument of the type `given`. `literal` is its value, if that is known.
pub(super) fn advise(
    given: &DataType,
    literal: Option<&ScalarValue>,
    declared: &DataType,
) -> Option<String> {
    // DataFusion casts a struct by name, and puts NULL in a member that it does not find.
    if let Some(names) = find_pair(given, declared, &other_member_names) {
        return Some(format!(
            "Give the struct the declared member names, as in named_struct({names})"
        ));
    }
    let target = cast_target(declared);
    if !can_cast_types(given, &target) {
        return None;
    }
    let cast = spell_cast("...", &target);
    match (
        literal,
        find_pair(given, declared, &long_decimal_from_float),
    ) {
        (Some(value), _) if value.cast_to(&target).is_err() => None,
        (Some(_), Some(decimal)) => Some(format!(
            "SQL reads such a number as a DOUBLE, which may have lost digits. Put it in quotes, as in {}, or SET datafusion.sql_parser.parse_float_as_decimal = true",
            spell_cast("'...'", &decimal)
        )),
        (Some(_), None) if coercion(given, declared) == Coercion::IfItFits => {
            Some(format!("If losing digits is what you want, write {cast}"))
        }
        // A direct cast would turn 1.1 into 1.100000000000000128.
        (None, Some(_)) => Some(format!(
            "If converting is what you want, write {}",
            spell_cast(&spell_cast("...", &decimals_as_text(&target)), &target)
        )),
        (_, None) => Some(format!("If converting is what you want, write {cast}")),
    }
}

/// The first answer of `test` for a part of `given` and the part of `declared` that it is cast to.
fn find_pair<T>(
    given: &DataType,
    declared: &DataType,
    test: &dyn Fn(&DataType, &DataType) -> Option<T>,
) -> Option<T> {
    use DataType::*;
    let by_position = |given, declared| {
        let mut pairs = child_types(given).into_iter().zip(child_types(declared));
        pairs.find_map(|(given, declared)| find_pair(given, declared, test))
    };
    test(given, declared).or_else(|| match (given, declared) {
        (Dictionary(_, values), _) => find_pair(values, declared, test),
        (_, Dictionary(_, values)) => find_pair(given, values, test),
        (Map(given, _), Map(declared, _)) => by_position(given.data_type(), declared.data_type()),
        (Struct(given), Struct(declared)) => declared.iter().find_map(|member| {
            let (_, source) = given.find(member.name())?;
            find_pair(source.data_type(), member.data_type(), test)
        }),
        _ => by_position(given, declared),
    })
}

fn other_member_names(given: &DataType, declared: &DataType) -> Option<String> {
    let (DataType::Struct(given), DataType::Struct(declared)) = (given, declared) else {
        return None;
    };
    let names = || declared.iter().map(|member| member.name());
    let differ = given.len() != declared.len() || names().any(|name| given.find(name).is_none());
    let arguments = names().map(|name| format!("{}, ...", quote(name)));
    differ.then(|| arguments.collect::<Vec<_>>().join(", "))
}

/// The declared decimal, if it has more digits than the given float is sure to keep.
fn long_decimal_from_float(given: &DataType, declared: &DataType) -> Option<DataType> {
    use DataType::*;
    let (Decimal64(precision, _) | Decimal128(precision, _) | Decimal256(precision, _)) = declared
    else {
        return None;
    };
    (given.is_floating() && usize::from(*precision) > FLOAT_DIGITS).then(|| declared.clone())
}

/// A type that passes for `declared`. It lacks what `arrow_cast` cannot read or refuses: metadata,
/// and NOT NULL. The call itself checks for NULLs.
fn cast_target(declared: &DataType) -> DataType {
    let plain = |field: &Field, nullable| {
        Arc::new(Field::new(
            field.name(),
            cast_target(field.data_type()),
            nullable,
        ))
    };
    match declared {
        DataType::Dictionary(_, values) => cast_target(values),
        DataType::Map(entries, sorted) => {
            // A map's entries and keys cannot be nullable.
            let members = child_fields(entries.data_type())
                .into_iter()
                .zip([false, true]);
            let members = members.map(|(member, nullable)| plain(member, nullable));
            let entries = Field::new(entries.name(), DataType::Struct(members.collect()), false);
            DataType::Map(Arc::new(entries), *sorted)
        }
        _ => map_child_fields(declared, |field| plain(field, true)),
    }
}

fn decimals_as_text(data_type: &DataType) -> DataType {
    if data_type.is_decimal() {
        return DataType::Utf8;
    }
    map_child_fields(data_type, |field| {
        Arc::new(
            field
                .clone()
                .with_data_type(decimals_as_text(field.data_type())),
        )
    })
}

fn spell_cast(operand: &str, to: &DataType) -> String {
    match sql_type(to) {
        Some(sql_type) => format!("CAST({operand} AS {sql_type})"),
        None => format!("arrow_cast({operand}, {})", quote(&to.to_string())),
    }
}

fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn sql_type(data_type: &DataType) -> Option<String> {
    use DataType::*;
    let name = match data_type {
        Boolean => "BOOLEAN",
        Int8 => "TINYINT",
        Int16 => "SMALLINT",
        Int32 => "INT",
        Int64 => "BIGINT",
        UInt8 => "TINYINT UNSIGNED",
        UInt16 => "SMALLINT UNSIGNED",
        UInt32 => "INT UNSIGNED",
        UInt64 => "BIGINT UNSIGNED",
        Float32 => "REAL",
        Float64 => "DOUBLE",
        Utf8 | LargeUtf8 | Utf8View => "VARCHAR",
        Binary | LargeBinary | BinaryView => "BYTEA",
        Date32 | Date64 => "DATE",
        Timestamp(TimeUnit::Nanosecond, None) => "TIMESTAMP",
        Decimal128(precision, scale) if *scale >= 0 => {
            return Some(format!("DECIMAL({precision}, {scale})"));
        }
        List(item) | LargeList(item) => return Some(format!("{}[]", sql_type(item.data_type())?)),
        _ => return None,
    };
    Some(name.to_owned())
}
