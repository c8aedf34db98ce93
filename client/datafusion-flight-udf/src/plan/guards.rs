//! Keeps a CASE a guard.
//!
//! DataFusion's simplifier turns a short boolean `CASE WHEN a THEN b ELSE c END` into ANDs and ORs,
//! which evaluate `b` on every row. It leaves alone `CASE true WHEN a ...`, which means the same.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Case, Expr, ExprSchemable, LogicalPlan, lit};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::udf::RemoteUdf;

/// Must run before the simplifier.
#[derive(Debug)]
pub(super) struct KeepGuards;

impl OptimizerRule for KeepGuards {
    fn name(&self) -> &str {
        "flight_udf_keep_guards"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut changed = false;
        plan.transform_up_with_subqueries(|node| {
            let node = keep_guards(node)?;
            changed |= node.transformed;
            // DataFusion proves less about the new form's NULLs, and the nodes above must agree.
            if changed {
                return node.map_data(LogicalPlan::recompute_schema);
            }
            Ok(node)
        })
    }
}

fn keep_guards(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut is_remote = false;
    node.apply_expressions(|expr| {
        is_remote |= calls_remote(expr)?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    if !is_remote {
        return Ok(Transformed::no(node));
    }
    let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        let guarded = expr.transform_up(|part| match as_boolean_case(&part, &schema) {
            Some(case) if calls_remote(&part)? => Ok(Transformed::yes(Expr::Case(case))),
            _ => Ok(Transformed::no(part)),
        })?;
        Ok(guarded.update_data(|expr| name.restore(expr)))
    })
}

fn calls_remote(expr: &Expr) -> Result<bool> {
    expr.exists(|part| {
        Ok(matches!(part, Expr::ScalarFunction(call) if RemoteUdf::of(&call.func).is_some()))
    })
}

/// The safe form of `expr`, if the simplifier could make ANDs and ORs of it.
fn as_boolean_case(expr: &Expr, schema: &DFSchema) -> Option<Case> {
    let is_boolean = || matches!(expr.get_type(schema), Ok(DataType::Boolean));
    let branch = |test: &Expr, then: Expr| (Box::new(test.clone().is_not_null()), Box::new(then));
    let (branches, otherwise) = match expr {
        Expr::Case(case) if case.expr.is_none() => {
            // Comparing a CASE of constants with a constant makes a boolean one too.
            let mut results = case.when_then_expr.iter().map(|(_, then)| then);
            if !is_boolean() && results.any(|then| then.any_column_refs()) {
                return None;
            }
            (case.when_then_expr.clone(), case.else_expr.clone())
        }
        // The simplifier makes a CASE of each of these first.
        Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
            ("coalesce" | "nvl", [earlier @ .., last]) if !earlier.is_empty() && is_boolean() => {
                let branches = earlier.iter().map(|it| branch(it, it.clone().is_true()));
                (branches.collect(), Some(Box::new(last.clone())))
            }
            ("nvl2", [test, then, otherwise]) if is_boolean() => (
                vec![branch(test, then.clone())],
                Some(Box::new(otherwise.clone())),
            ),
            _ => return None,
        },
        _ => return None,
    };
    Some(Case::new(Some(Box::new(lit(true))), branches, otherwise))
}
