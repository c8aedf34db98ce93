//! Rewrites the expressions that DataFusion evaluates wrongly, in the queries that have calls.
//!
//! Lifting makes columns of calls, and these faults show on columns where they did not on calls.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, case, in_subquery, lit, scalar_subquery,
    when,
};

use super::find::{any_expr, is_correlated, plan_has_calls};
use super::planner::map_keeping_names;

/// [`in_expr`] for each expression of `plan`.
pub(super) fn in_plan(plan: LogicalPlan) -> Result<LogicalPlan> {
    let is_suspect = |part: &Expr| Ok(may_mask(part) || has_varying_item(part));
    let rewritten = plan.transform_up_with_subqueries(|node| {
        if !any_expr(&node, |expr| matches!(expr.exists(is_suspect), Ok(true))) {
            return Ok(Transformed::no(node));
        }
        let schema = merge_schema(&node.inputs());
        map_keeping_names(node, |expr| in_expr(expr, &schema)).map(Transformed::yes)
    });
    Ok(rewritten?.data)
}

/// An expression that means what `expr` does, and that DataFusion evaluates rightly.
pub(super) fn in_expr(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let rewritten = expr.transform_up(|part| {
        let is_nested = may_mask(&part) && part.get_type(schema).is_ok_and(|it| it.is_nested());
        let is_varying = has_varying_item(&part);
        Ok(match part {
            // `CASE WHEN c THEN column END` only masks the column's rows. A struct keeps its members
            // and a map its entries, which `get_field` then reads. `CASE c WHEN true` has no such fault.
            Expr::Case(mut case) if is_nested => {
                let condition = &mut case.when_then_expr[0].0;
                case.expr = Some(std::mem::replace(condition, lit(true).into()));
                Transformed::yes(Expr::Case(case))
            }
            // NULLIF masks its first argument in the same way.
            Expr::ScalarFunction(ref call) if is_nested => match &call.args[..] {
                [value, other] => {
                    let differs = value.clone().eq(other.clone()).is_not_true();
                    Transformed::yes(case(differs).when(lit(true), value.clone()).end()?)
                }
                _ => Transformed::no(part),
            },
            Expr::InList(list) if is_varying => Transformed::yes(as_comparisons(list)),
            _ => Transformed::no(part),
        })
    });
    Ok(rewritten?.data)
}

fn may_mask(expr: &Expr) -> bool {
    match expr {
        Expr::Case(case) => case.expr.is_none() && case.when_then_expr.len() == 1,
        Expr::ScalarFunction(call) => call.name() == "nullif" && !expr.is_volatile(),
        _ => false,
    }
}

fn has_varying_item(expr: &Expr) -> bool {
    matches!(expr, Expr::InList(it) if !it.expr.is_volatile() && !it.list.iter().all(is_literal))
}

fn is_literal(expr: &Expr) -> bool {
    match expr {
        Expr::Cast(cast) => is_literal(&cast.expr),
        _ => matches!(expr, Expr::Literal(..)),
    }
}

/// DataFusion finds the constants of an IN list by evaluating it on no rows, and so takes a CASE
/// for one. Only the literals stay in the list.
fn as_comparisons(
    InList {
        expr,
        list,
        negated,
    }: InList,
) -> Expr {
    let (literals, others): (Vec<_>, Vec<_>) = list.into_iter().partition(is_literal);
    let mut parts = Vec::from_iter(others.into_iter().map(|item| Expr::clone(&expr).eq(item)));
    if !literals.is_empty() {
        parts.push(expr.in_list(literals, false));
    }
    // In pairs, so that a long list does not make a deep expression.
    while parts.len() > 1 {
        let pairs = parts
            .chunks(2)
            .flat_map(|pair| pair.iter().cloned().reduce(Expr::or));
        parts = pairs.collect();
    }
    let is_in = parts.pop().unwrap_or(lit(false));
    if negated { !is_in } else { is_in }
}

/// Inside a larger condition, DataFusion gives false for `x IN (subquery)` where it should give NULL.
/// This asks the subquery about its NULLs too, if it is free to read again.
pub(super) fn with_null_aware_in(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let rewritten = expr.transform_up(|part| {
        let Expr::InSubquery(within) = &part else {
            return Ok(Transformed::no(part));
        };
        let (operand, items) = (within.expr.as_ref(), &within.subquery.subquery);
        let item = items.schema().qualified_field(0);
        let can_be_null = item.1.is_nullable() || operand.nullable(schema)?;
        if !can_be_null || is_correlated(&within.subquery) || plan_has_calls(items) {
            return Ok(Transformed::no(part));
        }
        let has_row = |condition: Expr| -> Result<Expr> {
            let rows = LogicalPlanBuilder::from(Arc::clone(items)).filter(condition)?;
            // Not EXISTS, because Ballista cannot send several mark joins that have no keys.
            let first = rows.limit(0, Some(1))?;
            let found = first.aggregate(Vec::<Expr>::new(), [count(lit(1)).alias("__found")])?;
            Ok(scalar_subquery(Arc::new(found.build()?)).gt(lit(0i64)))
        };
        let has_null = has_row(Expr::Column(Column::from(item)).is_null())?;
        let is_unknown = has_null.or(operand.clone().is_null().and(has_row(lit(true))?));
        let answer = when(
            in_subquery(operand.clone(), Arc::clone(items)),
            lit(!within.negated),
        )
        .when(is_unknown, lit(ScalarValue::Boolean(None)))
        .otherwise(lit(within.negated))?;
        Ok(Transformed::yes(answer))
    });
    Ok(rewritten?.data)
}
