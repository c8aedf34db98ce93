//! Makes views and prepared statements follow the server.
//!
//! A stored plan keeps the function objects that it was made with. So when a query is analyzed,
//! each remote call in it is bound again, to the version in the query's own copy of the session,
//! and its arguments are checked against that version.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan, ScalarUDF};
use datafusion::optimizer::AnalyzerRule;

use super::arguments::check_call;
use crate::definition::Definition;
use crate::snapshot::SessionSnapshots;
use crate::udf::RemoteUdf;

#[derive(Debug)]
pub(super) struct Rebind;

impl AnalyzerRule for Rebind {
    fn name(&self) -> &str {
        "flight_udf_rebind"
    }

    fn analyze(&self, plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        let snapshots = config.extensions.get::<SessionSnapshots>();
        let mut bound: HashMap<Arc<ScalarUDF>, Arc<ScalarUDF>> = HashMap::new();
        let rebound = replace_functions(plan, |udf, remote| {
            if let Some(known) = bound.get(udf) {
                return Ok(known.clone());
            }
            let fresh = Arc::new(ScalarUDF::new_from_impl(
                current(remote, snapshots)?.for_one_query(),
            ));
            bound.insert(udf.clone(), fresh.clone());
            Ok(fresh)
        })?;
        if rebound.transformed {
            rebound.data.apply_with_subqueries(check_calls)?;
        }
        Ok(rebound.data)
    }
}

fn check_calls(node: &LogicalPlan) -> Result<TreeNodeRecursion> {
    let schema = match node {
        // A scan's filters may name columns that it does not return.
        LogicalPlan::TableScan(scan) => {
            DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema())?
        }
        _ => merge_schema(&node.inputs()),
    };
    node.apply_expressions(|expr| {
        expr.apply(|part| {
            if let Expr::ScalarFunction(call) = part
                && let Some(remote) = RemoteUdf::of(&call.func)
            {
                check_call(remote.definition(), &call.args, &schema)?;
            }
            Ok(TreeNodeRecursion::Continue)
        })
    })
}

fn current<'a>(
    planned: &'a RemoteUdf,
    snapshots: Option<&'a SessionSnapshots>,
) -> Result<&'a RemoteUdf> {
    let snapshot = planned
        .origin
        .zip(snapshots)
        .and_then(|(origin, snapshots)| {
            snapshots
                .of_catalog(origin.catalog)
                .filter(|snapshot| snapshot.generation >= origin.generation)
        });
    let Some(snapshot) = snapshot else {
        return Ok(planned);
    };
    let (old, server) = (planned.definition(), &planned.function.backend.server);
    let Some(current) = snapshot
        .udfs
        .get(&old.sql_name)
        .and_then(|udf| RemoteUdf::of(udf))
    else {
        return plan_err!(
            "function {} is no longer registered on the server at {server}",
            old.sql_name
        );
    };
    check_same_result(old, current.definition())?;
    check_same_order(old, current.definition())?;
    Ok(current)
}

/// The plan's schemas and casts were chosen for the old result.
fn check_same_result(old: &Definition, new: &Definition) -> Result<()> {
    let (was, is) = (&old.planned_result, &new.planned_result);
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
    Ok(())
}

/// A plan keeps its arguments by position, and does not record whether they were named. One new
/// name can only be a renaming, but two may be two arguments that have changed places.
fn check_same_order(old: &Definition, new: &Definition) -> Result<()> {
    // SQL matches an unquoted name whatever its case.
    let is_same = |was: &FieldRef, is: &FieldRef| {
        let (was, is) = (was.name(), is.name());
        let is_rival = |other: &FieldRef| other.name() == was;
        was.is_empty()
            || was == is
            || (was.eq_ignore_ascii_case(is) && !new.args.iter().any(is_rival))
    };
    let changed = std::iter::zip(&old.args, &new.args).filter(|(was, is)| !is_same(was, is));
    if changed.count() > 1 {
        return plan_err!(
            "the arguments of {} may have changed places since this view or statement was made: it was {old}, and is {new}. Create it again",
            old.sql_name
        );
    }
    Ok(())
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
