//! What happens while a query is planned.

pub(crate) mod arguments;
pub(crate) mod describe;
pub(crate) mod rebind;
pub(crate) mod session;
