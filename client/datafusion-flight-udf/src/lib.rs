//! Call SQL functions that are served over Arrow Flight from DataFusion.
//!
//! ```no_run
//! use datafusion::prelude::SessionContext;
//! use datafusion_flight_udf::RemoteFunctions;
//!
//! # async fn example() -> datafusion::error::Result<()> {
//! let ctx = SessionContext::new();
//! RemoteFunctions::connect("127.0.0.1:8815").await?.attach(&ctx)?;
//! ctx.sql("SELECT add_one(41)").await?.show().await?;
//! # Ok(())
//! # }
//! ```
//!
//! The session then follows the server: new functions and versions appear within a second.
//! [`RemoteFunctions`] is the entry point, [`Server`] holds the settings of one server, and
//! [`Error::find`] says why a query failed.
#![warn(missing_docs)]

mod call;
mod catalog;
mod columns;
mod counts;
mod definition;
mod error;
mod functions;
mod ipc;
mod lift;
mod net;
mod options;
pub mod pipeline;
mod plan;
mod runtime;
mod scope;
mod server;
mod share;
mod snapshot;
mod sync;
mod udf;

pub use counts::{CallCounts, FunctionCounts};
pub use error::{Error, ErrorKind};
pub use functions::{Builder, RemoteFunctions};
pub use options::FlightUdfOptions;
pub use server::{Server, Tls};
pub use udf::RemoteUdf;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
