//! Gives a column its declared type, and leaves behind what its rows do not use.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeListArray, GenericListArray, MapArray, OffsetSizeTrait,
    StructArray, UInt32Array, UInt64Array, UnionArray, make_array, new_null_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{can_cast_types, take};
use arrow::datatypes::{DataType, FieldRef, UnionFields};
use arrow::error::{ArrowError, Result};

use super::leaf::{self, cast};
use super::nested::{children, is_contiguous};

/// The column's type must pass for `to`. A value that does not fit exactly is an error.
pub(crate) fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    use DataType::*;
    let nulls = || array.nulls().cloned();
    Ok(match (array.data_type(), to) {
        (Null, _) => new_null_array(to, array.len()),
        (RunEndEncoded(_, values), _) => convert(&cast(array, values.data_type())?, to)?,
        (_, Dictionary(keys, values)) => encode_dictionary(array, keys, values)?,
        (Dictionary(..), _) => {
            let (values, keys) = decode_dictionary(array)?;
            take(&convert(&values, to)?, &keys, None)?
        }
        (_, List(item)) => Arc::new(list::<i32>(array, item)?),
        (_, LargeList(item)) => Arc::new(list::<i64>(array, item)?),
        (FixedSizeList(..), FixedSizeList(item, size)) => {
            let values = convert(array.as_fixed_size_list().values(), item.data_type())?;
            Arc::new(FixedSizeListArray::try_new_with_length(
                item.clone(),
                *size,
                values,
                nulls(),
                array.len(),
            )?)
        }
        (_, FixedSizeList(item, _)) => cast(&list::<i64>(array, item)?, to)?,
        (Map(..), Map(entry, sorted)) => {
            let (offsets, entries) = items(array, entry)?;
            let entries = entries.as_struct().clone();
            Arc::new(MapArray::try_new(
                entry.clone(),
                offsets,
                entries,
                nulls(),
                *sorted,
            )?)
        }
        (Struct(_), Struct(members)) => {
            let pairs = array.as_struct().columns().iter().zip(members);
            let columns = pairs.map(|(column, member)| convert(column, member.data_type()));
            let columns = columns.collect::<Result<_>>()?;
            Arc::new(StructArray::try_new_with_length(
                members.clone(),
                columns,
                nulls(),
                array.len(),
            )?)
        }
        (Union(..), Union(members, _)) => Arc::new(union(array.as_union(), members)?),
        _ => leaf::convert(array, to)?,
    })
}

/// Repeats the one row of a scalar.
pub(crate) fn repeat(scalar: &ArrayRef, rows: usize) -> Result<ArrayRef> {
    take(scalar, &UInt32Array::from_value(0, rows), None)
}

/// The values that a dictionary column uses, NULL among them, and each row's place in them.
pub(crate) fn decode_dictionary(array: &dyn Array) -> Result<(ArrayRef, UInt64Array)> {
    let dictionary = array.as_any_dictionary();
    let keys = cast(dictionary.keys(), &DataType::UInt64)?;
    let keys: &UInt64Array = keys.as_primitive();
    // The last slot stands for NULL. A slot holds a place plus one, or 0.
    let mut places = vec![0; dictionary.values().len() + 1];
    let null_slot = places.len() - 1;
    let mut in_use = Vec::new();
    let rows = UInt64Array::from_iter_values(keys.iter().map(|key| {
        let place = &mut places[key.map_or(null_slot, |key| key as usize)];
        if *place == 0 {
            in_use.push(key);
            *place = in_use.len() as u64;
        }
        *place - 1
    }));
    let values = match dictionary.values() {
        values if values.is_empty() => new_null_array(values.data_type(), in_use.len()),
        values => take(values, &UInt64Array::from(in_use), None)?,
    };
    Ok((values, rows))
}

fn encode_dictionary(
    array: &ArrayRef,
    key_type: &DataType,
    value_type: &DataType,
) -> Result<ArrayRef> {
    let to = DataType::Dictionary(Box::new(key_type.clone()), Box::new(value_type.clone()));
    let (values, keys) = if array.as_any_dictionary_opt().is_some() {
        let (values, keys) = decode_dictionary(array)?;
        (convert(&values, value_type)?, keys)
    } else {
        let values = convert(array, value_type)?;
        // Arrow finds the repeats of most flat types. Other values get a key each.
        if !value_type.is_nested()
            && can_cast_types(value_type, &to)
            && let Ok(packed) = cast(&values, &to)
            && packed.data_type() == &to
        {
            return Ok(packed);
        }
        let keys = UInt64Array::from_iter_values(0..values.len() as u64);
        (values, keys)
    };
    let keys = UInt64Array::new(
        keys.values().clone(),
        array
            .logical_nulls()
            .filter(|_| !matches!(value_type, DataType::Union(..))),
    );
    let keys = cast(&keys, key_type).map_err(|_| {
        ArrowError::CastError(format!(
            "a batch has more distinct values than {key_type} keys can number"
        ))
    })?;
    let data = keys.into_data().into_builder().data_type(to);
    Ok(make_array(
        data.child_data(vec![values.into_data()]).build()?,
    ))
}

fn list<O: OffsetSizeTrait>(array: &dyn Array, item: &FieldRef) -> Result<GenericListArray<O>> {
    let (offsets, values) = items(array, item)?;
    GenericListArray::try_new(item.clone(), offsets, values, array.nulls().cloned())
}

/// The converted items of any kind of list, and offsets that start at zero.
fn items<O: OffsetSizeTrait>(
    array: &dyn Array,
    item: &FieldRef,
) -> Result<(OffsetBuffer<O>, ArrayRef)> {
    let Some(child) = children(array).pop() else {
        return Err(ArrowError::CastError(format!(
            "{} is not a list",
            array.data_type()
        )));
    };
    let ranges = || (0..array.len()).map(&child.range);
    let offsets = offsets(ranges().map(|range| range.len()))?;
    let values = if is_contiguous(array.data_type()) {
        child.in_use(array.len())
    } else {
        let positions = UInt64Array::from_iter_values(ranges().flatten().map(|at| at as u64));
        take(&child.values, &positions, None)?
    };
    Ok((offsets, convert(&values, item.data_type())?))
}

fn offsets<O: OffsetSizeTrait>(lengths: impl Iterator<Item = usize>) -> Result<OffsetBuffer<O>> {
    let mut end = 0;
    let ends = std::iter::once(0).chain(lengths).map(|length| {
        end += length;
        O::from_usize(end).ok_or(ArrowError::OffsetOverflowError(end))
    });
    Ok(OffsetBuffer::new(ends.collect::<Result<Vec<_>>>()?.into()))
}

fn union(array: &UnionArray, members: &UnionFields) -> Result<UnionArray> {
    // Taking every row drops the values that a dense union's slice does not use.
    let every_row = UInt64Array::from_iter_values(0..array.len() as u64);
    let compact = take(array, &every_row, None)?;
    let compact = compact.as_union();
    let columns = members
        .iter()
        .map(|(id, member)| convert(compact.child(id), member.data_type()));
    let columns = columns.collect::<Result<_>>()?;
    UnionArray::try_new(
        members.clone(),
        compact.type_ids().clone(),
        compact.offsets().cloned(),
        columns,
    )
}
