//! Tells a copy of a written call from another call that looks the same.
//!
//! DataFusion's SQL planner copies an expression wherever SQL lets one stand for another, as with
//! an alias in HAVING, and it merges aggregates that look the same. So the copies are marked here,
//! and an unmarked volatile call is a call of its own.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::planner::{
    ExprPlanner, PlannerResult, RawAggregateExpr, RawWindowExpr,
};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    BinaryExpr, Case, ColumnarValue, Distinct, Expr, LogicalPlan, Operator, Projection,
    ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::expr::map_parts;
use super::find::{any_part, has_calls, remote_function};
use super::planner::map_keeping_names;
use super::support::only;

/// How the alias begins that [`SeparateAggregates`] gives to an argument.
const WRITTEN: &str = "__written";

fn next_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Marks the copies in the expressions of `node`.
pub(super) fn mark_copies(mut node: LogicalPlan) -> Result<LogicalPlan> {
    if let LogicalPlan::Projection(projection) = node {
        node = LogicalPlan::Projection(mark_aliases(projection)?);
    }
    let mut copies = Copies::of(keys_of(&node)?);
    map_keeping_names(node, |expr| copies.mark(expr))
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

fn is_volatile_call(expr: &Expr) -> bool {
    remote_function(expr).is_some_and(|it| it.definition().is_volatile())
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

/// The expressions that mean the same value wherever `node` repeats them.
fn keys_of(node: &LogicalPlan) -> Result<Vec<Expr>> {
    let window_keys = |expr: &Expr| match expr.clone().unalias() {
        Expr::WindowFunction(window) => {
            let order = window.params.order_by.into_iter().map(|key| key.expr);
            order.chain(window.params.partition_by).collect()
        }
        _ => Vec::new(),
    };
    Ok(match node {
        LogicalPlan::Aggregate(aggregate) => {
            let keys = grouping_set_to_exprlist(&aggregate.group_expr)?;
            keys.into_iter().cloned().collect()
        }
        LogicalPlan::Window(window) => window.window_expr.iter().flat_map(window_keys).collect(),
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            let order = distinct.sort_expr.iter().flatten().map(|key| &key.expr);
            order.chain(&distinct.on_expr).cloned().collect()
        }
        _ => Vec::new(),
    })
}

/// Gives a SELECT item the same mark as the copies that its alias left in HAVING and QUALIFY.
fn mark_aliases(mut projection: Projection) -> Result<Projection> {
    let aliased = projection.expr.iter();
    let aliased = aliased.filter(|item| matches!(item, Expr::Alias(_)));
    let mut copies = Copies::of(aliased.cloned().collect());
    let input = Arc::unwrap_or_clone(projection.input);
    projection.input = Arc::new(mark_clauses(input, &mut copies, false)?);
    for item in &mut projection.expr {
        // Of two items that look the same, the first is the one that was named.
        if let Expr::Alias(alias) = item
            && let Some(Some(marked)) = copies.0.remove(&alias.expr)
        {
            *alias.expr = marked;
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
    copies.expect(keys_of(&node.data)?);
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

    fn mark(&mut self, expr: Expr) -> Result<Expr> {
        if !has_calls(&expr) || is_copy(&expr) {
            return Ok(expr);
        }
        let parts = match self.0.get(&expr) {
            Some(Some(marked)) => return Ok(marked.clone()),
            Some(None) => self.mark_parts(expr.clone())?,
            // It was written here, whatever else it looks like.
            None if matches!(&expr, Expr::Alias(it) if it.name.starts_with(WRITTEN)) => {
                Self::default().mark_parts(expr.clone())?
            }
            None => return self.mark_parts(expr),
        };
        let marked = marked(parts);
        self.0.insert(expr, Some(marked.clone()));
        Ok(marked)
    }

    fn mark_parts(&mut self, expr: Expr) -> Result<Expr> {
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
fn operands_of_any_or_all(case: &Case) -> Vec<&Expr> {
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

/// Keeps the SQL planner from making one aggregate of `sum(f(x))` and another `sum(f(x))` where `f`
/// is volatile. Each argument with such a call gets an alias of its own, and the result keeps its name.
#[derive(Debug)]
pub(crate) struct SeparateAggregates;

impl ExprPlanner for SeparateAggregates {
    fn plan_aggregate(&self, raw: RawAggregateExpr) -> Result<PlannerResult<RawAggregateExpr>> {
        let it = raw.clone();
        let mut call = AggregateFunction::new_udf(
            it.func,
            it.args,
            it.distinct,
            it.filter,
            it.order_by,
            it.null_treatment,
        );
        let written = Expr::AggregateFunction(call.clone());
        let params = &mut call.params;
        let order = params.order_by.iter_mut().map(|key| &mut key.expr);
        // DISTINCT demands that a sort key be one of the arguments.
        let marked = mark_written(params.args.iter_mut().chain(order), params.distinct)
            | mark_written(params.filter.as_deref_mut(), false);
        Ok(match marked {
            true => named_as(&written, Expr::AggregateFunction(call)),
            false => PlannerResult::Original(raw),
        })
    }

    fn plan_window(&self, raw: RawWindowExpr) -> Result<PlannerResult<RawWindowExpr>> {
        let it = raw.clone();
        let mut call = WindowFunction {
            fun: it.func_def,
            params: WindowFunctionParams {
                args: it.args,
                partition_by: it.partition_by,
                order_by: it.order_by,
                window_frame: it.window_frame,
                filter: it.filter,
                null_treatment: it.null_treatment,
                distinct: it.distinct,
            },
        };
        let written = Expr::from(call.clone());
        let params = &mut call.params;
        let operands = params.args.iter_mut().chain(params.filter.as_deref_mut());
        Ok(match mark_written(operands, false) {
            true => named_as(&written, Expr::from(call)),
            false => PlannerResult::Original(raw),
        })
    }
}

/// Gives an alias to each of `exprs` that has a volatile call, and says whether there was one.
fn mark_written<'a>(exprs: impl IntoIterator<Item = &'a mut Expr>, same_alias: bool) -> bool {
    let mut last = None;
    for expr in exprs
        .into_iter()
        .filter(|it| any_part(it, is_volatile_call))
    {
        let number = last.filter(|_| same_alias).unwrap_or_else(next_number);
        *expr = std::mem::take(expr).alias(format!("{WRITTEN}_{number}"));
        last = Some(number);
    }
    last.is_some()
}

fn named_as<T>(written: &Expr, marked: Expr) -> PlannerResult<T> {
    let name = NamePreserver::new_for_projection().save(written);
    PlannerResult::Planned(name.restore(marked))
}
