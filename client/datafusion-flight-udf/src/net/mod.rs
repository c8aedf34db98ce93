//! Connections to servers, and what they list.

mod address;
mod backend;
mod failure;
mod follow;
mod listing;
mod replica;

pub(crate) use address::Address;
pub(crate) use backend::Backend;
pub(crate) use failure::{Failure, Retry};
pub(crate) use replica::Replica;
