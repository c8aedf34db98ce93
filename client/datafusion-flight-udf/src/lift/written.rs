//! Tells a copy of a written call from another call that looks the same.
//!
//! DataFusion's SQL planner copies an expression wherever SQL lets one stand for another, as with
//! an alias in HAVING. So the copies are marked here, and an unmarked volatile call is a call of its
//! own.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    BinaryExpr, Case, ColumnarValue, Distinct, Expr, LogicalPlan, Operator, Projection,
    ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::expr::map_parts;
use super::find::{has_calls, is_volatile_call};
use super::planner::map_keeping_names;
use super::support::only;

fn next_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Marks the copies in the expressions of `node`.
pub(super) fn mark_copies(node: LogicalPlan) -> Result<LogicalPlan> {
    let node = match node {
        LogicalPlan::Projection(projection) => LogicalPlan::Projection(mark_aliases(projection)?),
        _ => mark_keys(node)?,
    };
    map_keeping_names(node, |expr| Copies::default().mark(expr))
}

/// Whether `expr` is the mark of a copy, whose one argument is the copied expression.
pub(super) fn is_copy(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.func.inner().is::<CopyMark>())
}

/// `expr`, with no two volatile calls equal. DataFusion would otherwise conclude that
/// `CASE WHEN f(x) IS NOT NULL THEN f(x) ELSE 0 END` is never NULL.
pub(super) fn with_distinct_calls(expr: Expr) -> Result<Expr> {
    if !has_calls(&expr) || is_copy(&expr) {
        return Ok(expr);
    }
    let expr = map_parts(expr, with_distinct_calls)?;
    Ok(if is_volatile_call(&expr) {
        marked(expr)
    } else {
        expr
    })
}

fn marked(expr: Expr) -> Expr {
    let signature = Signature::any(1, Volatility::Immutable);
    ScalarUDF::new_from_impl(CopyMark(next_number(), signature)).call(vec![expr])
}

/// A function that has its argument's field. The copies of one expression share a number.
/// Lifting removes it, so it is never evaluated.
#[derive(Debug, PartialEq, Eq, Hash)]
struct CopyMark(u64, Signature);

impl ScalarUDFImpl for CopyMark {
    fn name(&self) -> &str {
        "flight_udf_copy"
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        only(types).cloned()
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        only(args.arg_fields).cloned()
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("a copy of a remote call was not lifted")
    }
}

/// A key means the same value wherever the keys of `node` repeat it.
fn mark_keys(node: LogicalPlan) -> Result<LogicalPlan> {
    match &node {
        LogicalPlan::Aggregate(aggregate) => {
            let keys = grouping_set_to_exprlist(&aggregate.group_expr)?;
            let mut keys = Copies::of(keys.into_iter().cloned().collect());
            map_keeping_names(node, |expr| keys.mark(expr))
        }
        LogicalPlan::Window(_) => {
            let mut keys = Copies::default();
            let mut mark_window = |mut expr: Expr| {
                if let Expr::WindowFunction(window) = &mut expr {
                    let params = &mut window.params;
                    let order = params.order_by.iter_mut().map(|key| &mut key.expr);
                    for key in order.chain(&mut params.partition_by) {
                        keys.expect(vec![key.clone()]);
                        *key = keys.mark(std::mem::take(key))?;
                    }
                }
                Ok(expr)
            };
            map_keeping_names(node, |expr| mark_window(expr.unalias()))
        }
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            let order = distinct.sort_expr.iter().flatten().map(|key| &key.expr);
            let mut keys = Copies::of(order.chain(&distinct.on_expr).cloned().collect());
            let mut items = HashMap::new();
            for item in &distinct.select_expr {
                items.entry(item.clone().unalias()).or_insert(item.clone());
            }
            map_keeping_names(node, |expr| {
                match (&expr, items.get(&expr.clone().unalias())) {
                    // Of two items that look the same, the first is the one that was named.
                    (Expr::Alias(_), Some(first)) if *first != expr => Ok(expr),
                    _ => keys.mark(expr),
                }
            })
        }
        _ => Ok(node),
    }
}

/// Gives a SELECT item the same mark as the copies that its alias left in HAVING and QUALIFY.
fn mark_aliases(mut projection: Projection) -> Result<Projection> {
    let mut copies = Copies::of(projection.expr.clone());
    let input = Arc::unwrap_or_clone(projection.input);
    projection.input = Arc::new(mark_clauses(input, &mut copies, false)?);
    for item in &mut projection.expr {
        // Of two items that look the same, the first is the one that was named.
        if let Some(Some(marked)) = copies.0.remove(&item.clone().unalias()) {
            *item = NamePreserver::new_for_projection()
                .save(item)
                .restore(marked);
        }
    }
    Ok(projection)
}

fn mark_clauses(node: LogicalPlan, copies: &mut Copies, in_qualify: bool) -> Result<LogicalPlan> {
    let sees_aliases = match &node {
        LogicalPlan::Filter(filter) if is_grouped_or_windowed(&filter.input) => true,
        LogicalPlan::Window(_) => in_qualify,
        _ => return Ok(node),
    };
    let node =
        node.map_children(|input| mark_clauses(input, copies, sees_aliases).map(Transformed::yes))?;
    if !sees_aliases {
        return Ok(node.data);
    }
    map_keeping_names(node.data, |expr| copies.mark(expr))
}

fn is_grouped_or_windowed(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(_) | LogicalPlan::Window(_) => true,
        // The analyzer computes `grouping()` in a projection.
        LogicalPlan::Projection(projection) => matches!(
            projection.input.as_ref(),
            LogicalPlan::Aggregate(it) if matches!(it.group_expr[..], [Expr::GroupingSet(_)])
        ),
        _ => false,
    }
}

/// The expressions that have copies, each with its marked form once it has been met.
#[derive(Default)]
struct Copies(HashMap<Expr, Option<Expr>>);

impl Copies {
    fn of(exprs: Vec<Expr>) -> Self {
        let mut copies = Self::default();
        copies.expect(exprs);
        copies
    }

    fn expect(&mut self, exprs: Vec<Expr>) {
        for expr in exprs.into_iter().filter(has_calls) {
            self.0.entry(expr.unalias()).or_default();
        }
    }

    #[recursive::recursive]
    fn mark(&mut self, expr: Expr) -> Result<Expr> {
        if !has_calls(&expr) || is_copy(&expr) {
            return Ok(expr);
        }
        let marked = match self.0.get(&expr) {
            Some(Some(marked)) => return Ok(marked.clone()),
            Some(None) => marked(self.mark_parts(expr.clone())?),
            None => return self.mark_parts(expr),
        };
        self.0.insert(expr, Some(marked.clone()));
        Ok(marked)
    }

    fn mark_parts(&mut self, expr: Expr) -> Result<Expr> {
        if let Expr::AggregateFunction(call) = &expr {
            // It was written here, whatever else it looks like. Its sort key is one of its arguments
            // with DISTINCT and WITHIN GROUP.
            let has_key = call.params.distinct || call.func.supports_within_group_clause();
            let sorted = call.params.order_by.iter().filter(|_| has_key);
            let mut own = Self::of(sorted.map(|key| key.expr.clone()).collect());
            return map_parts(expr, |part| own.mark(part));
        }
        let mut operands = Self::default();
        if let Expr::Case(case) = &expr {
            for operand in operands_of_any_or_all(case) {
                let marked = marked(self.mark(operand.clone())?);
                operands.0.insert(operand.clone(), Some(marked));
            }
        }
        let copies = if operands.0.is_empty() {
            self
        } else {
            &mut operands
        };
        map_parts(expr, |part| copies.mark(part))
    }
}

/// `x > ALL(array)` and `x > ANY(array)` arrive as a CASE with several copies of each operand.
pub(super) fn operands_of_any_or_all(case: &Case) -> Vec<&Expr> {
    let calls = |expr: &Expr, names: &[&str]| matches!(expr, Expr::ScalarFunction(call) if names.contains(&call.name()));
    let conditions: Vec<_> = case.when_then_expr.iter().map(|(it, _)| &**it).collect();
    match conditions[..] {
        [
            Expr::IsNull(array),
            _,
            Expr::IsNull(x),
            _,
            Expr::IsNotNull(null_at),
        ] if calls(null_at, &["array_position"]) => {
            vec![array, x]
        }
        [Expr::IsNotNull(bound), Expr::IsNotNull(array)]
            if calls(bound, &["array_min", "array_max"]) =>
        {
            let mut operands = vec![&**array];
            // Only `<>` repeats the other operand: `min <> x OR max <> x`.
            if let Expr::BinaryExpr(BinaryExpr { left, op, .. }) = &*case.when_then_expr[0].1
                && let (Operator::Or, Expr::BinaryExpr(differs)) = (op, &**left)
            {
                operands.push(&differs.right);
            }
            operands
        }
        _ => Vec::new(),
    }
}
