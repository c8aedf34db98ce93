//! Says where the calls are that are not lifted yet.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, Subquery};

use super::support::is_let;
use crate::udf::RemoteUdf;

/// The remote function that `expr` itself calls.
pub(super) fn remote_function(expr: &Expr) -> Option<&RemoteUdf> {
    match expr {
        Expr::ScalarFunction(call) => RemoteUdf::of(&call.func),
        _ => None,
    }
}

/// Whether `expr` itself calls a volatile remote function.
pub(super) fn is_volatile_call(expr: &Expr) -> bool {
    remote_function(expr).is_some_and(|it| it.definition().is_volatile())
}

/// The subquery that `expr` itself reads.
pub(super) fn subquery_of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery) => Some(subquery),
        Expr::Exists(exists) => Some(&exists.subquery),
        Expr::InSubquery(within) => Some(&within.subquery),
        Expr::SetComparison(comparison) => Some(&comparison.subquery),
        _ => None,
    }
}

/// Whether `subquery` reads a column of the query around it.
pub(super) fn is_correlated(subquery: &Subquery) -> bool {
    !subquery.outer_ref_columns.is_empty()
}

/// Whether `expr` is EXISTS, IN, ANY or ALL on a subquery.
pub(super) fn is_predicate_subquery(expr: &Expr) -> bool {
    subquery_of(expr).is_some() && !matches!(expr, Expr::ScalarSubquery(_))
}

/// Whether `plan`, the right side of a join, is a LATERAL subquery.
pub(super) fn is_lateral(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::SubqueryAlias(alias) => is_lateral(&alias.input),
        _ => matches!(plan, LogicalPlan::Subquery(_)),
    }
}

/// Whether `expr` has a subquery.
pub(super) fn has_subquery(expr: &Expr) -> bool {
    any_part(expr, |part| subquery_of(part).is_some())
}

/// Whether `test` holds for a part of `expr`. What a `let` holds is lifted already, and is skipped.
pub(super) fn any_part(expr: &Expr, mut test: impl FnMut(&Expr) -> bool) -> bool {
    let outcome = expr.apply(|part| {
        Ok(if is_let(part) {
            TreeNodeRecursion::Jump
        } else if test(part) {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    });
    matches!(outcome, Ok(TreeNodeRecursion::Stop))
}

/// Whether `expr` itself must not be copied: a remote call, or a subquery that gives one value for
/// the whole query and makes calls to do so.
pub(super) fn is_call(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarSubquery(it) => !is_correlated(it) && plan_has_calls(&it.subquery),
        _ => remote_function(expr).is_some(),
    }
}

/// Whether `expr` has calls to lift, apart from those in subqueries that will become joins.
pub(super) fn has_calls(expr: &Expr) -> bool {
    any_part(expr, is_call)
}

/// Whether a subquery of `expr` has calls.
pub(super) fn has_subquery_calls(expr: &Expr) -> bool {
    any_part(expr, |part| {
        subquery_of(part).is_some_and(|it| plan_has_calls(&it.subquery))
    })
}

/// Whether `expr` calls no remote function at any depth.
pub(super) fn is_local(expr: &Expr) -> bool {
    !has_calls(expr) && !has_subquery_calls(expr)
}

/// Whether evaluating `expr` a second time is cheap, and gives the same.
pub(super) fn is_repeatable(expr: &Expr) -> bool {
    !expr.is_volatile() && !has_calls(expr) && !has_subquery(expr)
}

/// Whether `test` holds for an expression of `node` itself.
pub(super) fn any_expr(node: &LogicalPlan, mut test: impl FnMut(&Expr) -> bool) -> bool {
    let outcome = node.apply_expressions(|expr| {
        Ok(match test(expr) {
            true => TreeNodeRecursion::Stop,
            false => TreeNodeRecursion::Continue,
        })
    });
    matches!(outcome, Ok(TreeNodeRecursion::Stop))
}

/// Whether `test` holds for a node of `plan` or of its subqueries.
pub(super) fn any_node(plan: &LogicalPlan, mut test: impl FnMut(&LogicalPlan) -> bool) -> bool {
    let mut found = false;
    // Neither this closure nor the walk can fail.
    _ = plan.apply_with_subqueries(|node| {
        found = found || test(node);
        Ok(match found {
            true => TreeNodeRecursion::Stop,
            false => TreeNodeRecursion::Continue,
        })
    });
    found
}

/// Whether `plan` or one of its subqueries has calls.
pub(super) fn plan_has_calls(plan: &LogicalPlan) -> bool {
    any_node(plan, |node| {
        any_expr(node, |expr| {
            any_part(expr, |part| remote_function(part).is_some())
        })
    })
}
