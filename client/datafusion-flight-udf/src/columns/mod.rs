//! Which types pass for which, and conversions that never change a value.

mod accept;
mod convert;
mod leaf;
mod nested;
mod nulls;
mod size;

pub(crate) use accept::{Passage, passage, same_type};
pub(crate) use convert::{convert, decode_dictionary, repeat};
pub(crate) use nested::child_fields;
pub(crate) use nulls::find_forbidden_null;
pub(crate) use size::wire_size;

#[cfg(test)]
mod tests;
