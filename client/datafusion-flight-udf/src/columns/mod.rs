//! Which types pass for which, and conversions that never change a value.

mod accept;
mod convert;
mod leaf;
mod nested;
mod nullable_members;
mod nulls;
mod size;

pub(crate) use accept::{Coercion, coercion, same_type};
pub(crate) use convert::{convert, decode_dictionary, repeat};
pub(crate) use leaf::FLOAT_DIGITS;
pub(crate) use nested::{
    any_type, child_fields, child_types, children, is_narrow_dictionary, map_child_fields,
};
pub(crate) use nullable_members::{push_down_nulls, with_nullable_members};
pub(crate) use nulls::find_forbidden_null;
pub(crate) use size::wire_size;

#[cfg(test)]
mod tests;
