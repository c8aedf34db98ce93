//! Evaluates the immutable and stable calls on constants, so that what remains of `x > f(1)` is a
//! local condition, which can prune files.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef};
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::find::{any_expr, any_part, has_calls, remote_function, subquery_of};
use super::planner::{Planner, map_keeping_names};

/// A call that fails stays, and fails the query only if a row reaches it.
pub(super) fn fold(plan: LogicalPlan, planner: &Planner) -> Result<LogicalPlan> {
    let no_columns = DFSchemaRef::new(DFSchema::empty());
    let fold_call = |expr: Expr| {
        if !is_foldable(&expr) {
            return Ok(Transformed::no(expr));
        }
        Ok(match planner.simplify(expr.clone(), &no_columns)? {
            value @ Expr::Literal(..) => Transformed::yes(value),
            _ => Transformed::no(expr),
        })
    };
    let folded = plan.transform_up_with_subqueries(|node| {
        if !any_expr(&node, has_calls) {
            return Ok(Transformed::no(node));
        }
        map_keeping_names(node, |expr| Ok(expr.transform_up(fold_call)?.data)).map(Transformed::yes)
    });
    Ok(folded?.data)
}

fn is_foldable(expr: &Expr) -> bool {
    let varies = |part: &Expr| {
        subquery_of(part).is_some()
            || matches!(
                part,
                Expr::Column(_)
                    | Expr::OuterReferenceColumn(..)
                    | Expr::LambdaVariable(_)
                    | Expr::Placeholder(_)
                    | Expr::ScalarVariable(..)
            )
    };
    let Expr::ScalarFunction(call) = expr else {
        return false;
    };
    remote_function(expr).is_some()
        && !expr.is_volatile()
        && !any_part(expr, varies)
        && !call.args.iter().any(has_calls)
}
