//! Makes views and prepared statements follow the server.
//!
//! A stored plan keeps the function objects that it was made with. So when a query is analyzed,
//! each remote call in it is bound again, to the version in the query's own copy of the session.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::plan_err;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, ScalarUDF};
use datafusion::optimizer::{AnalyzerRule, OptimizerConfig, OptimizerRule};

use super::session::Bindings;
use crate::udf::RemoteUdf;

#[derive(Debug)]
pub(super) struct Rebind;

impl AnalyzerRule for Rebind {
    fn name(&self) -> &str {
        "flight_udf_rebind"
    }

    fn analyze(&self, plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        let bindings = config.extensions.get::<Bindings>();
        let mut bound: HashMap<Arc<ScalarUDF>, Arc<ScalarUDF>> = HashMap::new();
        let rebound = replace_functions(plan, |udf, remote| {
            if let Some(known) = bound.get(udf) {
                return Ok(known.clone());
            }
            let fresh = Arc::new(ScalarUDF::new_from_impl(
                current(remote, bindings)?.for_one_query(),
            ));
            bound.insert(udf.clone(), fresh.clone());
            Ok(fresh)
        });
        Ok(rebound?.data)
    }
}

fn current<'a>(planned: &'a RemoteUdf, bindings: Option<&'a Bindings>) -> Result<&'a RemoteUdf> {
    let offer = planned.origin.zip(bindings).and_then(|(origin, bindings)| {
        bindings
            .offer_of(origin.catalog)
            .filter(|offer| offer.generation >= origin.generation)
    });
    let Some(offer) = offer else {
        return Ok(planned);
    };
    let (old, server) = (planned.definition(), &planned.function.backend.server);
    let Some(current) = offer
        .udfs
        .get(&old.sql_name)
        .and_then(|udf| RemoteUdf::of(udf))
    else {
        return plan_err!(
            "function {} is no longer registered on the server at {server}",
            old.sql_name
        );
    };
    // The plan's schemas and casts were chosen for the old result.
    let (new, was, is) = (
        current.definition(),
        &old.result,
        &current.definition().result,
    );
    if was.data_type() != is.data_type()
        || was.metadata() != is.metadata()
        || (is.is_nullable() && !was.is_nullable())
    {
        let null = |nullable| if nullable { "" } else { " NOT NULL" };
        return plan_err!(
            "the result of {} has changed since this view or statement was made: it was {old}{}, and is {new}{}. Create it again",
            old.sql_name,
            null(was.is_nullable()),
            null(is.is_nullable())
        );
    }
    Ok(current)
}

/// `PREPARE` optimizes its plan without analyzing it, which would fold a call on constants into
/// today's version's answer. This rule runs first and hides the calls until [`Rebind`] sees them.
#[derive(Debug)]
pub(super) struct KeepPreparedCalls;

impl OptimizerRule for KeepPreparedCalls {
    fn name(&self) -> &str {
        "flight_udf_keep_prepared_calls"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // Only PREPARE optimizes with neither.
        if config.query_execution_start_time().is_some() || config.function_registry().is_some() {
            return Ok(Transformed::no(plan));
        }
        replace_functions(plan, |_, remote| {
            Ok(Arc::new(ScalarUDF::new_from_impl(remote.unfoldable())))
        })
    }
}

fn replace_functions(
    plan: LogicalPlan,
    mut replace: impl FnMut(&Arc<ScalarUDF>, &RemoteUdf) -> Result<Arc<ScalarUDF>>,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|node| {
        node.map_expressions(|expr| {
            expr.transform_up(|mut expr| {
                if let Expr::ScalarFunction(call) = &mut expr
                    && let Some(remote) = RemoteUdf::of(&call.func)
                {
                    call.func = replace(&call.func, remote)?;
                    return Ok(Transformed::yes(expr));
                }
                Ok(Transformed::no(expr))
            })
        })
    })
}
