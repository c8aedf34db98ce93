//! Lifts the calls out of the subqueries that DataFusion runs as joins.
//!
//! Those are EXISTS, IN, ANY and ALL, and whatever is correlated. DataFusion's rules cannot take a
//! correlated condition past a lifted call, and some of them copy the subquery. So they are applied
//! here, early and to the one node, and the calls are lifted from the joins that they make.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result, not_impl_err};
use datafusion::logical_expr::expr::{Exists, Placeholder, SetComparison, SetQuantifier};
use datafusion::logical_expr::expr_rewriter::strip_outer_reference;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Expr, ExprSchemable, Filter, LogicalPlan, Operator, Projection, Subquery, binary_expr,
};
use datafusion::optimizer::OptimizerRule;
use datafusion::optimizer::decorrelate_lateral_join::DecorrelateLateralJoin;
use datafusion::optimizer::decorrelate_predicate_subquery::DecorrelatePredicateSubquery;
use datafusion::optimizer::rewrite_set_comparison::RewriteSetComparison;
use datafusion::optimizer::scalar_subquery_to_join::ScalarSubqueryToJoin;

use super::expr::map_parts;
use super::filter::filtered;
use super::find::{
    any_expr, any_node, any_part, has_calls, has_subquery, has_subquery_calls, is_correlated,
    is_local, is_predicate_subquery, plan_has_calls,
};
use super::planner::{Planner, map_keeping_names, with_columns_of};
use super::workarounds::with_null_aware_in;

impl Planner<'_> {
    /// Whether `expr` is a subquery that DataFusion must turn into a join.
    pub fn becomes_join(&self, expr: &Expr) -> bool {
        let Expr::ScalarSubquery(scalar) = expr else {
            return is_predicate_subquery(expr);
        };
        let options = self.config.options();
        is_correlated(scalar)
            || !options
                .optimizer
                .enable_physical_uncorrelated_scalar_subquery
    }

    /// A filter's `condition` on `input`, in a form whose subqueries DataFusion runs once and rightly.
    pub fn subquery_condition(&self, condition: Expr, input: &LogicalPlan) -> Result<Expr> {
        let operand = match &condition {
            Expr::Not(operand) => operand,
            _ => &condition,
        };
        if matches!(operand, Expr::InSubquery(it) if !is_correlated(&it.subquery)) {
            return Ok(condition);
        }
        with_null_aware_in(
            compare_by_exists(self, condition, input, Some(true))?,
            input.schema(),
        )
    }

    /// Lifts the calls in the subqueries of `node`, whose own calls and inputs are lifted already.
    pub fn lift_subqueries(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        match any_expr(&node, has_subquery_calls) {
            true => self.as_joins(node),
            false => Ok(node),
        }
    }

    /// A node that DataFusion cannot turn into joins is left for it to refuse.
    pub fn as_joins(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        let joined = self.decorrelate(node.clone())?;
        match count_subqueries(&joined) < count_subqueries(&node) {
            true => with_columns_of(node.schema(), self.lift(joined)?),
            false => Ok(node),
        }
    }

    /// DataFusion takes EXISTS and IN only in a filter. For `expr` to be a column, this lets it add
    /// its joins below a filter, and returns them with what then stands for `expr`.
    pub fn mark_joins(&self, input: LogicalPlan, expr: Expr) -> Result<(LogicalPlan, Expr)> {
        let (_, name) = expr.qualified_name();
        let expr = compare_by_exists(self, expr.unalias(), &input, None)?;
        let expr = with_null_aware_in(expr, input.schema())?;
        let mut plan = self.decorrelate(filtered(input, vec![expr.is_null()])?)?;
        while let LogicalPlan::Projection(projection) = plan {
            plan = Arc::unwrap_or_clone(projection.input);
        }
        match plan {
            LogicalPlan::Filter(Filter {
                predicate: Expr::IsNull(expr),
                input,
                ..
            }) if !any_part(&expr, is_predicate_subquery) => {
                Ok((self.lift(Arc::unwrap_or_clone(input))?, expr.alias(name)))
            }
            _ => not_impl_err!(
                "DataFusion cannot turn this subquery into a join: {}",
                plan.display()
            ),
        }
    }

    fn decorrelate(&self, mut node: LogicalPlan) -> Result<LogicalPlan> {
        let outer = node.inputs()[0].clone();
        let mut hidden = HashMap::new();
        let mut prepare = |plan: LogicalPlan| {
            let plan = self.keep_correlated_rows(plan, &outer)?;
            self.hide_nested(plan, &mut hidden)
        };
        node = match node {
            LogicalPlan::Join(mut join) => {
                join.right = Arc::new(prepare(Arc::unwrap_or_clone(join.right))?);
                LogicalPlan::Join(join)
            }
            _ => {
                node.map_subqueries(|it| prepare(it).map(Transformed::yes))?
                    .data
            }
        };
        let rules: [&dyn OptimizerRule; 4] = [
            &RewriteSetComparison::new(),
            &DecorrelatePredicateSubquery::new(),
            &ScalarSubqueryToJoin::new(),
            &DecorrelateLateralJoin::new(),
        ];
        for rule in rules {
            node = rule.rewrite(node, self.config)?.data;
        }
        map_conditions(node, |it| hidden.get(&it).cloned().unwrap_or(it))
    }

    /// DataFusion's rule goes on into nested subqueries, whose turn has not come. So the conditions
    /// with such a subquery and with calls make way for placeholders.
    fn hide_nested(
        &self,
        plan: LogicalPlan,
        hidden: &mut HashMap<Expr, Expr>,
    ) -> Result<LogicalPlan> {
        map_conditions(plan, |condition| {
            let is_nested = any_part(&condition, is_predicate_subquery) && !is_local(&condition);
            if !is_nested || condition.contains_outer() {
                return condition;
            }
            let field = Arc::new(Field::new("", DataType::Boolean, true));
            let placeholder = Placeholder::new_with_field(self.new_name("$hidden"), Some(field));
            hidden.insert(Expr::Placeholder(placeholder.clone()), condition);
            Expr::Placeholder(placeholder)
        })
    }
}

fn count_subqueries(plan: &LogicalPlan) -> usize {
    let mut count = 0;
    any_node(plan, |node| {
        count += usize::from(matches!(node, LogicalPlan::Subquery(_)));
        false
    });
    count
}

/// Rewrites each condition that a filter of `plan` or of its subqueries joins with AND.
fn map_conditions(plan: LogicalPlan, mut map: impl FnMut(Expr) -> Expr) -> Result<LogicalPlan> {
    let mapped = plan.transform_down_with_subqueries(|node| match node {
        LogicalPlan::Filter(mut filter) => {
            let conditions = split_conjunction_owned(filter.predicate).into_iter();
            filter.predicate = conjunction(conditions.map(&mut map)).unwrap_or_default();
            Ok(Transformed::yes(LogicalPlan::Filter(filter)))
        }
        _ => Ok(Transformed::no(node)),
    });
    Ok(mapped?.data)
}

/// DataFusion reads the subquery of ANY or ALL twice, to tell false from NULL, and it refuses or
/// overlooks the NULLs of some NOT INs. Most readers of a `condition` need to know only where it is
/// true, or only where it is false, which is `wanted`. One EXISTS says that.
fn compare_by_exists(
    planner: &Planner,
    condition: Expr,
    input: &LogicalPlan,
    wanted: Option<bool>,
) -> Result<Expr> {
    let read = |part: Expr, wanted| compare_by_exists(planner, part, input, wanted);
    let is_unrepeatable = |it: &Subquery| is_correlated(it) || plan_has_calls(&it.subquery);
    match condition {
        _ if !has_subquery(&condition) => Ok(condition),
        // As a join, it would lose the row that an aggregate gives for an outer row with no match.
        Expr::InSubquery(it) if is_correlated_total(&it.subquery) => {
            let op = if it.negated {
                Operator::NotEq
            } else {
                Operator::Eq
            };
            Ok(binary_expr(*it.expr, op, Expr::ScalarSubquery(it.subquery)))
        }
        Expr::SetComparison(it) if is_correlated_total(&it.subquery) => Ok(binary_expr(
            *it.expr,
            it.op,
            Expr::ScalarSubquery(it.subquery),
        )),
        Expr::Not(_) => map_parts(condition, |it| read(it, wanted.map(|it| !it))),
        Expr::IsTrue(_) | Expr::IsNotTrue(_) => map_parts(condition, |it| read(it, Some(true))),
        Expr::IsFalse(_) | Expr::IsNotFalse(_) => map_parts(condition, |it| read(it, Some(false))),
        Expr::BinaryExpr(ref it) if it.op.is_logic_operator() => {
            map_parts(condition, |it| read(it, wanted))
        }
        Expr::Case(mut case) => {
            let of_when = case.expr.is_none().then_some(true);
            let branches = case.when_then_expr.iter_mut();
            let parts = branches.flat_map(|(when, then)| [(when, of_when), (then, wanted)]);
            for (part, wanted) in parts.chain(case.else_expr.iter_mut().map(|it| (it, wanted))) {
                **part = read(std::mem::take(part), wanted)?;
            }
            Ok(Expr::Case(case))
        }
        Expr::InSubquery(within)
            if Some(within.negated) == wanted && is_unrepeatable(&within.subquery) =>
        {
            let (op, quantifier) = match within.negated {
                true => (Operator::NotEq, SetQuantifier::All),
                false => (Operator::Eq, SetQuantifier::Any),
            };
            let comparison = SetComparison::new(within.expr, within.subquery, op, quantifier);
            read(Expr::SetComparison(comparison), wanted)
        }
        Expr::SetComparison(SetComparison {
            expr,
            subquery,
            op,
            quantifier,
        }) if wanted.is_some() => {
            let operand = expr.transform_up(|part| match part {
                Expr::Column(ref column) => {
                    let (_, field) = part.to_field(input.schema())?;
                    Ok(Transformed::yes(Expr::OuterReferenceColumn(
                        field,
                        column.clone(),
                    )))
                }
                _ => Ok(Transformed::no(part)),
            })?;
            let item = Column::from(subquery.subquery.schema().qualified_field(0));
            // DataFusion would take an outer column for the item, if both have one name.
            let name = planner.new_name("__item");
            let items =
                Projection::try_new(vec![Expr::Column(item).alias(&name)], subquery.subquery)?;
            let comparison = binary_expr(operand.data, op, Column::new_unqualified(name).into());
            let is_all = quantifier == SetQuantifier::All;
            let decides = match (is_all, wanted == Some(true)) {
                (false, true) => comparison.is_true(),
                (false, false) => comparison.is_not_false(),
                (true, true) => comparison.is_not_true(),
                (true, false) => comparison.is_false(),
            };
            let rows = filtered(LogicalPlan::Projection(items), vec![decides])?;
            let subquery = Subquery {
                outer_ref_columns: rows.all_out_ref_exprs(),
                subquery: Arc::new(rows),
                spans: subquery.spans,
            };
            Ok(Expr::Exists(Exists::new(subquery, is_all)))
        }
        _ => map_parts(condition, |it| read(it, None)),
    }
}

/// Whether `subquery` is correlated, and an aggregate without GROUP BY, which has exactly one row.
fn is_correlated_total(subquery: &Subquery) -> bool {
    let mut plan = subquery.subquery.as_ref();
    while let LogicalPlan::Projection(projection) = plan {
        plan = &projection.input;
    }
    is_correlated(subquery)
        && matches!(plan, LogicalPlan::Aggregate(it) if it.group_expr.is_empty())
}

/// Makes `f((SELECT max(y) ...))` of a correlated `(SELECT f(max(y)) ...)` in `node`. DataFusion
/// would call `f` while it plans, to learn the value for an outer row that has no inner rows.
pub(super) fn call_outside_subqueries(node: LogicalPlan) -> Result<LogicalPlan> {
    if !any_expr(&node, has_subquery_calls) {
        return Ok(node);
    }
    map_keeping_names(node, |expr| {
        let moved = expr.transform_down(|part| {
            Ok(match &part {
                Expr::ScalarSubquery(scalar) => match result_outside(scalar)? {
                    Some(result) => Transformed::new(result, true, TreeNodeRecursion::Jump),
                    None => Transformed::no(part),
                },
                _ => Transformed::no(part),
            })
        });
        Ok(moved?.data)
    })
}

fn result_outside(scalar: &Subquery) -> Result<Option<Expr>> {
    let LogicalPlan::Projection(Projection { expr, input, .. }) = scalar.subquery.as_ref() else {
        return Ok(None);
    };
    let ([result], LogicalPlan::Aggregate(aggregate)) = (&expr[..], input.as_ref()) else {
        return Ok(None);
    };
    let uses: usize = result.column_refs_counts().values().sum();
    let is_movable = is_correlated(scalar)
        && aggregate.group_expr.is_empty()
        && has_calls(result)
        && !has_subquery_calls(result)
        // Each use of an aggregate becomes a subquery of its own.
        && (uses == 1 || !plan_has_calls(input));
    if !is_movable {
        return Ok(None);
    }
    let outside = result
        .clone()
        .unalias_nested()
        .data
        .transform_up(|part| match part {
            Expr::Column(_) => {
                let value =
                    LogicalPlan::Projection(Projection::try_new(vec![part], Arc::clone(input))?);
                Ok(Transformed::yes(Expr::ScalarSubquery(Subquery {
                    outer_ref_columns: value.all_out_ref_exprs(),
                    subquery: Arc::new(value),
                    spans: scalar.spans.clone(),
                })))
            }
            _ => Ok(Transformed::no(part)),
        })?;
    Ok(Some(strip_outer_reference(outside.data)))
}
