//! What happens while a query is planned.

pub(crate) mod arguments;
pub(crate) mod describe;
mod guards;
mod rebind;
pub(crate) mod session;
