//! Keeps a CASE from leaving members under a NULL.
//!
//! DataFusion evaluates `CASE WHEN c THEN column END` by masking the column's rows. A struct keeps
//! its members and a map its entries, and `get_field` then reads them. A lifted call is such a
//! column. `CASE c WHEN true THEN column END` means the same, and is evaluated properly.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit};

use super::find::any_expr;
use super::planner::map_keeping_names;

pub(super) fn keep_members_null(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        let has_case = |expr: &Expr| matches!(expr.exists(|it| Ok(has_one_branch(it))), Ok(true));
        if !any_expr(&node, has_case) {
            return Ok(Transformed::no(node));
        }
        let schema = merge_schema(&node.inputs());
        let with_operand = |mut expr: Expr| {
            let is_nested =
                has_one_branch(&expr) && expr.get_type(&schema).is_ok_and(|it| it.is_nested());
            if let (true, Expr::Case(case)) = (is_nested, &mut expr) {
                case.expr = Some(std::mem::replace(
                    &mut case.when_then_expr[0].0,
                    lit(true).into(),
                ));
            }
            Ok(Transformed::new_transformed(expr, is_nested))
        };
        let rewrite = |expr: Expr| Ok(expr.transform_up(with_operand)?.data);
        map_keeping_names(node, rewrite).map(Transformed::yes)
    });
    Ok(rewritten?.data)
}

fn has_one_branch(expr: &Expr) -> bool {
    matches!(expr, Expr::Case(case) if case.expr.is_none() && case.when_then_expr.len() == 1)
}
