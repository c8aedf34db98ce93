//! Evaluates remote calls on several batches at once.
//!
//! A physical optimizer rule moves each expression that holds a remote call, whole, out of its
//! projection, filter or aggregate into a [`PipelineExec`] just below. Results are the same without
//! the rule, only slower. [`RemoteFunctions`](crate::RemoteFunctions) installs it for you.
//!
//! | `SET flight_udf_pipeline.`... | default | meaning |
//! | --- | --- | --- |
//! | `enabled` | `true` | whether the rule rewrites plans |
//! | `max_batches` | `0` | batches in flight in a partition; 0 shares 32 among them, 8 each at least |
//! | `max_bytes` | 64 MiB | bytes in flight in a partition; one batch always goes |

mod aggregate;
mod exec;
mod intake;
mod lift;
mod options;
mod rule;
mod stream;
mod stride;

use std::sync::Arc;

use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::PhysicalOptimizerRule;

pub use exec::PipelineExec;
pub use options::PipelineOptions;
use rule::PipelineRule;

/// Adds the pipelining rule and its settings to a session, unless it has them.
///
/// DataFusion takes a new physical rule only by building the state again, which forgets the
/// statements that were prepared in it before.
pub fn install(state: &mut SessionState) {
    let extensions = &mut state.config_mut().options_mut().extensions;
    if extensions.get::<PipelineOptions>().is_none() {
        extensions.insert(PipelineOptions::default());
    }
    let mut rules = state.physical_optimizers().to_vec();
    if rules.iter().any(|rule| rule.name() == PipelineRule.name()) {
        return;
    }
    // First, because the pushdown rules would move a call into a scan, out of reach.
    rules.insert(0, Arc::new(PipelineRule));
    let mut rebuilt = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_physical_optimizer_rules(rules)
        .build();
    restore_overrides(state, &mut rebuilt);
    *state = rebuilt;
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
