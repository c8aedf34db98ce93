//! Makes a call run once, where it is written.
//!
//! DataFusion treats a function as free and pure: its optimizer copies, merges and moves calls.
//! So before it runs, [`LiftCalls`] puts each call into a column of its own, which a
//! [`CallNode`](node::CallNode) adds and no rule can see into. The optimizer then works on the
//! columns, and [`LowerCalls`] turns each node into a plain projection, which any query planner or
//! plan codec understands. The pipelining rule makes a `PipelineExec` of that.
//!
//! | file | job |
//! | --- | --- |
//! | `find` | says where the calls are |
//! | `constants` | evaluates the calls on constants |
//! | `written` | tells a copy of a written call from another call that looks the same |
//! | `aggregates` | separates the aggregates that the SQL planner has merged |
//! | `expr` | splits an expression into guarded calls and the local rest |
//! | `guards` | works out which rows reach each call |
//! | `planner` | lifts the calls of each kind of plan node |
//! | `filter`, `join`, `pairs`, `subquery`, `correlated` | the nodes that decide which rows a call sees |
//! | `node` | the node that holds the calls |
//! | `workarounds` | rewrites what DataFusion would evaluate wrongly |
//! | `prepared` | keeps the optimizer away from a statement that is being prepared |
//! | `support` | two local functions that lifted plans use |

mod aggregates;
mod constants;
mod correlated;
mod expr;
mod filter;
mod find;
mod guards;
mod join;
mod node;
mod pairs;
mod planner;
mod prepared;
mod subquery;
mod support;
mod workarounds;
mod written;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::prelude::SessionContext;

pub use support::{support_function, support_higher_order_function};

/// Adds the rules to a session, unless it has them.
pub(crate) fn install(state: &mut SessionState) {
    let rules = state.optimizers().to_vec();
    if rules.iter().any(|rule| rule.name() == LiftCalls.name()) {
        return;
    }
    // Through a context, because building the state again would lose its prepared statements.
    let ctx = SessionContext::new_with_state(state.clone());
    for rule in &rules {
        ctx.remove_optimizer_rule(rule.name());
    }
    ctx.add_optimizer_rule(Arc::new(LiftCalls));
    for rule in rules {
        ctx.add_optimizer_rule(rule);
    }
    ctx.add_optimizer_rule(Arc::new(LowerCalls));
    std::mem::swap(state, &mut ctx.state_ref().write());
}

/// Must be the optimizer's first rule.
#[derive(Debug)]
struct LiftCalls;

impl OptimizerRule for LiftCalls {
    fn name(&self) -> &str {
        "flight_udf_lift_calls"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !find::plan_has_calls(&plan) {
            return Ok(Transformed::no(plan));
        }
        if prepared::is_preparing(config) {
            return Ok(Transformed::yes(prepared::hide(plan)));
        }
        // The optimizer makes several passes, and a plan may be optimized again, as on a cluster.
        let plan = node::raise(plan)?;
        let planner = planner::Planner::new(&plan, config)?;
        let plan = constants::fold(plan, &planner)?;
        workarounds::in_plan(planner.lift(plan)?).map(Transformed::yes)
    }
}

/// Must follow DataFusion's own rules.
#[derive(Debug)]
struct LowerCalls;

impl OptimizerRule for LowerCalls {
    fn name(&self) -> &str {
        "flight_udf_lower_calls"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        match prepared::reveal(&plan) {
            Some(statement) => Ok(Transformed::yes(statement)),
            None => node::lower(plan, config),
        }
    }
}
