//! Runs [`datafusion_flight_udf`] functions on Apache Ballista.
//!
//! A plan carries each function's name, version and signature, and never an address or a token:
//! every process calls the servers of its own [`RemoteFunctions`]. So a function that is registered
//! later needs no restart, and a server that lacks the query's version fails the query.
//!
//! | process | give it |
//! | --- | --- |
//! | client | [`session_config`] and [`client_state`], then [`RemoteFunctions::attach`] |
//! | scheduler | [`LogicalCodec`], [`PhysicalCodec`], [`session_config`] and [`scheduler_state`] |
//! | executor | [`LogicalCodec`], [`PhysicalCodec`] and [`session_config`] |
//!
//! ```no_run
//! # use datafusion::prelude::SessionContext;
//! # use datafusion_flight_udf::RemoteFunctions;
//! # async fn example() -> datafusion::error::Result<()> {
//! let functions = RemoteFunctions::connect("127.0.0.1:8815").await?;
//! let state = SessionContext::new_with_config(ballista_flight_udf::session_config()).state();
//! let state = ballista_flight_udf::client_state(state, "http://127.0.0.1:50050", &functions)?;
//! let context = SessionContext::new_with_state(state);
//! functions.attach(&context)?;
//! context.sql("SELECT add_one(41)").await?.show().await
//! # }
//! ```

mod codec;
mod error;
mod job;
mod planner;

use std::sync::Arc;

use ballista_core::config::{BALLISTA_CLIENT_PULL, BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK};
use ballista_core::extension::{SessionConfigExt, SessionStateExt};
use ballista_core::utils::default_session_builder;
use datafusion::common::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;
use datafusion_flight_udf::pipeline::{self, PipelineOptions};
use datafusion_flight_udf::{FlightUdfOptions, RemoteFunctions};

pub use codec::{LogicalCodec, PhysicalCodec};
pub use error::error_message;
pub use job::{cancel_job, count_nulled_rows};

/// Makes a session send its queries to the scheduler at `scheduler_url` (`http://HOST:PORT`).
pub fn client_state(
    mut state: SessionState,
    scheduler_url: &str,
    functions: &RemoteFunctions,
) -> Result<SessionState> {
    let codec = Arc::new(LogicalCodec::new(functions.clone()));
    *state.config_mut() = state
        .config()
        .clone()
        .with_ballista_logical_extension_codec(codec);
    state.upgrade_for_ballista(scheduler_url.to_owned())
}

/// Ballista's settings, with room for the `flight_udf` ones. Start a client's session from it, and
/// use it as the `override_config_producer` of schedulers and executors.
pub fn session_config() -> SessionConfig {
    SessionConfig::new_with_ballista()
        // Otherwise a large executor takes a whole stage, and the other sidecars stay idle.
        .set_usize(BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, 1)
        // It broadcasts a join's output on a guess at its size, and so can send millions of rows,
        // and all their calls, through the one task that reads a small CSV file.
        .with_ballista_adaptive_query_planner(false)
        // Otherwise a client learns its job's id, which `cancel_job` needs, only when a task ends.
        .set_bool(BALLISTA_CLIENT_PULL, true)
        // It renames columns in a way that does not survive the trip to the scheduler, so a query
        // could not read the members of a Struct result.
        .set_bool(
            "datafusion.optimizer.enable_leaf_expression_pushdown",
            false,
        )
        .with_option_extension(FlightUdfOptions::default())
        .with_option_extension(PipelineOptions::default())
}

/// Ballista's default session, with remote calls pipelined. Use it as the scheduler's
/// `override_session_builder`.
pub fn scheduler_state(config: SessionConfig) -> Result<SessionState> {
    let builder = SessionStateBuilder::new_from_existing(default_session_builder(config)?);
    let mut state = builder
        .with_query_planner(Arc::new(planner::PipeliningPlanner))
        .build();
    // The scheduler optimizes the client's plan again, and must leave its calls where they are.
    pipeline::install(&mut state);
    Ok(state)
}
