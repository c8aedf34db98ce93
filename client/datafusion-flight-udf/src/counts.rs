//! Counts what a session's calls have done, for a progress display or a report of hidden errors.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use datafusion::common::config_err;
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::prelude::SessionContext;

use crate::options::extension_plumbing;
use crate::sync::{lock, write_session};

/// Running totals of a session's remote calls, which can be read while a query runs.
///
/// ```no_run
/// # use datafusion_flight_udf::CallCounts;
/// # async fn example(ctx: datafusion::prelude::SessionContext) -> datafusion::error::Result<()> {
/// let counts = CallCounts::start(&ctx);
/// ctx.sql("SELECT parse_ip(address) FROM visits").await?.collect().await?;
/// for (function, counted) in counts.by_function() {
///     println!("{function}: {} of {} rows failed", counted.nulled_rows, counted.rows_done);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone, Default)]
pub struct CallCounts(Arc<Mutex<BTreeMap<String, FunctionCounts>>>);

/// What [`CallCounts`] knows of one function. A call on constants that is made while the query is
/// planned counts as one row.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FunctionCounts {
    /// The rows that have their results, shared ones included. It rises during a slow batch too.
    pub rows_done: u64,
    /// The rows that got another row's result, and so were not sent.
    pub shared_rows: u64,
    /// The rows that are NULL because `onError: 'null'` hid an error.
    pub nulled_rows: u64,
    /// The class of the first hidden error, such as `TypeError`.
    pub first_error_class: Option<String>,
}

impl CallCounts {
    /// Counts the calls of the queries that the session plans from now on, until the next `start`.
    pub fn start(ctx: &SessionContext) -> Self {
        let (counts, state) = (Self::default(), ctx.state_ref());
        let mut state = write_session(&state);
        let extensions = &mut state.config_mut().options_mut().extensions;
        extensions.insert(SessionCounts(counts.clone()));
        counts
    }

    /// The totals so far, by the SQL name of each function that has been called.
    pub fn by_function(&self) -> BTreeMap<String, FunctionCounts> {
        lock(&self.0).clone()
    }

    /// Adds the hidden errors that a counter of a [`PipelineExec`](crate::pipeline::PipelineExec)
    /// in another process stands for. Any other counter is ignored.
    pub fn add_metric(&self, name: &str, value: u64) {
        let inner = (name.strip_prefix(NULLED_METRIC)).and_then(|it| it.strip_suffix(')'));
        if let Some((function, class)) = inner.and_then(|it| it.split_once(": ")) {
            let counts = FunctionCounts {
                nulled_rows: value,
                first_error_class: Some(class.to_owned()),
                ..FunctionCounts::default()
            };
            self.add(function, &counts);
        }
    }

    pub(crate) fn of_session(config: &ConfigOptions) -> Option<&Self> {
        config.extensions.get::<SessionCounts>().map(|it| &it.0)
    }

    pub(crate) fn add(&self, function: &str, more: &FunctionCounts) {
        let mut functions = lock(&self.0);
        let counts = functions.entry(function.to_owned()).or_default();
        counts.rows_done += more.rows_done;
        counts.shared_rows += more.shared_rows;
        counts.nulled_rows += more.nulled_rows;
        if counts.first_error_class.is_none() {
            counts.first_error_class.clone_from(&more.first_error_class);
        }
    }
}

const NULLED_METRIC: &str = "nulled(";

/// The name of the counter of one function's hidden errors. Ballista would drop a label.
pub(crate) fn nulled_metric(function: &str, class: &str) -> String {
    format!("{NULLED_METRIC}{function}: {class})")
}

/// It lives in the session's config, because that is all that a call sees while a query is planned.
#[derive(Debug, Clone)]
struct SessionCounts(CallCounts);

impl ConfigExtension for SessionCounts {
    const PREFIX: &'static str = "flight_udf_counts";
}

impl ExtensionOptions for SessionCounts {
    extension_plumbing!();

    fn set(&mut self, _: &str, _: &str) -> datafusion::error::Result<()> {
        config_err!("{} has no settings", Self::PREFIX)
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
