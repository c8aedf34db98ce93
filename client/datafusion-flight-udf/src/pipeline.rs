//! Plans remote calls, and evaluates them on several batches at once.
//!
//! Before DataFusion optimizes a query, each remote call is lifted into a column of its own, so that
//! it runs once, where it is written. A [`PipelineExec`] computes those columns.
//! [`RemoteFunctions`](crate::RemoteFunctions) installs the rules for you.
//!
//! | `SET flight_udf_pipeline.`... | default | meaning |
//! | --- | --- | --- |
//! | `enabled` | `true` | If `false`, each partition sends one batch at a time. |
//! | `max_batches` | `0` | The most batches in flight in a partition. With `0`, it is 32 divided by the number of partitions, and at least 8. |
//! | `max_bytes` | 64 MiB | The most bytes in flight in a partition. One batch is always allowed. |

mod cancellation;
mod evaluator;
mod exec;
mod intake;
mod options;
mod rule;
mod stream;
mod stride;
mod window;

use std::sync::Arc;

use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::prelude::SessionContext;

pub use crate::lift::{support_function, support_higher_order_function};
pub use cancellation::Cancellation;
pub use exec::PipelineExec;
pub use options::PipelineOptions;
use rule::PipelineRule;

/// Adds the rules that plan and pipeline remote calls to a session, with their settings, unless it
/// has them.
///
/// DataFusion takes a new physical rule only by building the state again, which forgets the
/// statements that were prepared in it before.
pub fn install(state: &mut SessionState) {
    let extensions = &mut state.config_mut().options_mut().extensions;
    if extensions.get::<PipelineOptions>().is_none() {
        extensions.insert(PipelineOptions::default());
    }
    crate::lift::install(state);
    if !has_rule(state) {
        add_rule(state);
    }
}

/// Adds the rules without the settings, and so a partition sends one batch at a time.
///
/// This never forgets a prepared statement. A session that has one goes without the physical rule.
pub(crate) fn install_unpipelined(state: &mut SessionState) {
    crate::lift::install(state);
    if has_rule(state) {
        return;
    }
    if has_prepared_statements(state) {
        log::warn!(
            "this session has prepared statements, so its remote calls cannot be cancelled, and DataFusion may repeat one: attach the functions before preparing"
        );
    } else {
        add_rule(state);
    }
}

fn has_rule(state: &SessionState) -> bool {
    let mut rules = state.physical_optimizers().iter();
    rules.any(|rule| rule.name() == PipelineRule.name())
}

fn add_rule(state: &mut SessionState) {
    let mut rules = state.physical_optimizers().to_vec();
    // First, because the pushdown rules would copy a call, or move it into a scan.
    rules.insert(0, Arc::new(PipelineRule));
    let mut rebuilt = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_physical_optimizer_rules(rules)
        .build();
    restore_overrides(state, &mut rebuilt);
    *state = rebuilt;
}

/// DataFusion shows them only in a state's debug text, which would list every table's rows too.
fn has_prepared_statements(state: &SessionState) -> bool {
    let ctx = SessionContext::new_with_state(state.clone());
    ctx.register_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    !format!("{:?}", ctx.state()).ends_with("prepared_plans: {} }")
}

/// Building registers functions in no set order, so a built-in's alias can displace the function
/// with which the user had replaced it.
fn restore_overrides(original: &SessionState, rebuilt: &mut SessionState) {
    for (name, function) in original.scalar_functions() {
        if function.name() == name && rebuilt.udf(name).is_ok_and(|now| now.name() != name) {
            let _ = rebuilt.register_udf(Arc::clone(function));
        }
    }
    for (name, function) in original.aggregate_functions() {
        if function.name() == name && rebuilt.udaf(name).is_ok_and(|now| now.name() != name) {
            let _ = rebuilt.register_udaf(Arc::clone(function));
        }
    }
}
