//! What happens while a query is planned.

mod advice;
pub(crate) mod arguments;
pub(crate) mod describe;
mod rebind;
pub(crate) mod rules;
pub(crate) mod session;
mod values;
