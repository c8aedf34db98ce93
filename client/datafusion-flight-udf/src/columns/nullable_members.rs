//! Makes the members of a NULL struct read as NULL.
//!
//! Arrow lets anything lie beneath a NULL. DataFusion's `get_field` ignores the NULLs of a struct
//! or a map and returns what lies there, and `unnest` trusts a member's NOT NULL.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, Scalar, UInt64Array, make_array, new_null_array,
};
use arrow::buffer::NullBuffer;
use arrow::compute::kernels::zip::zip;
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, FieldRef};
use arrow::error::Result;

use super::nested::{child_types, children, map_child_fields};

/// The field, with nullable members in each struct that can be NULL.
pub(crate) fn with_nullable_members(field: &Field) -> FieldRef {
    let data_type = relax(field.data_type(), field.is_nullable());
    Arc::new(field.clone().with_data_type(data_type))
}

fn relax(data_type: &DataType, can_be_null: bool) -> DataType {
    if let DataType::Dictionary(keys, values) = data_type {
        return DataType::Dictionary(keys.clone(), Box::new(relax(values, true)));
    }
    let inherits_nulls = can_be_null && matches!(data_type, DataType::Struct(_));
    map_child_fields(data_type, |child| {
        let nullable = child.is_nullable() || inherits_nulls;
        with_nullable_members(&child.clone().with_nullable(nullable))
    })
}

/// Gives the members of each NULL struct a NULL, and empties each NULL list and map, at every
/// depth. `to` is the column's type as [`with_nullable_members`] gives it.
pub(crate) fn push_down_nulls(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if !to.is_nested() {
        return Ok(array.clone());
    }
    let array = match array.nulls() {
        Some(nulls) if has_items_under_nulls(array) => set_nulls(array, nulls)?,
        _ => array.clone(),
    };
    let is_struct = matches!(to, DataType::Struct(_));
    let struct_nulls = array
        .nulls()
        .filter(|nulls| is_struct && nulls.null_count() > 0);
    let data = array.to_data();
    let mut changed = array.data_type() != to;
    let mut new_children = Vec::new();
    for (child, child_type) in data.child_data().iter().zip(child_types(to)) {
        let old = make_array(child.clone());
        let new = match struct_nulls {
            Some(nulls) if !old.nulls().is_some_and(|own| own.contains(nulls)) => {
                push_down_nulls(&set_nulls(&old, nulls)?, child_type)?
            }
            _ => push_down_nulls(&old, child_type)?,
        };
        changed |= !Arc::ptr_eq(&old, &new);
        new_children.push(new.into_data());
    }
    if !changed {
        return Ok(array);
    }
    let builder = data.into_builder().data_type(to.clone());
    Ok(make_array(builder.child_data(new_children).build()?))
}

fn has_items_under_nulls(array: &dyn Array) -> bool {
    use DataType::*;
    matches!(array.data_type(), List(_) | LargeList(_) | Map(..))
        && children(array).iter().any(|items| {
            (0..array.len()).any(|row| array.is_null(row) && !(items.range)(row).is_empty())
        })
}

/// Adds `nulls` to the column's own. A list or a map keeps no items in a NULL row.
fn set_nulls(array: &ArrayRef, nulls: &NullBuffer) -> Result<ArrayRef> {
    // `take` ignores NULL indices into a dense union, which has no NULLs of its own.
    if matches!(array.data_type(), DataType::Union(..)) {
        let is_valid = BooleanArray::new(nulls.inner().clone(), None);
        let null = Scalar::new(new_null_array(array.data_type(), 1));
        return zip(&is_valid, array, &null);
    }
    let rows = UInt64Array::new((0..array.len() as u64).collect(), Some(nulls.clone()));
    take(array, &rows, None)
}
