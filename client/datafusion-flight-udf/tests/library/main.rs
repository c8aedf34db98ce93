//! The library against scripted servers, and against the real one.
#![allow(clippy::unwrap_used)]

mod counts;
mod exact_keys;
mod following;
mod lies;
mod numbering;
mod planning;
mod real_server;
mod recovery;
mod replicas;
mod sharing;
mod streams;
mod support;
