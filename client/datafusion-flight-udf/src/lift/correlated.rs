//! Keeps the calls of a correlated subquery from the rows that its correlation excludes.
//!
//! DataFusion runs such a subquery once, without its correlated conditions, and joins the result
//! with the outer rows. Its calls would then see the inner rows that match no outer row.

use std::sync::Arc;

use datafusion::catalog::stream::StreamTable;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result};
use datafusion::datasource::{TableType, source_as_provider};
use datafusion::logical_expr::expr_rewriter::strip_outer_reference;
use datafusion::logical_expr::utils::{
    conjunction, find_out_reference_exprs, split_conjunction, split_conjunction_owned,
};
use datafusion::logical_expr::{
    BinaryExpr, Distinct, Expr, Filter, LogicalPlan, LogicalPlanBuilder, Operator, Projection, when,
};

use super::filter::filtered;
use super::find::{
    any_expr, any_node, has_calls, has_subquery, is_lateral, is_local, is_repeatable,
};
use super::node::{CallNode, add_columns, from_extension};
use super::planner::{Planner, map_inputs, with_columns_of};

/// What stands between a node and the top of its subquery.
#[derive(Clone, Copy, Default)]
struct Above {
    calls: bool,
    /// Anything but projections and filters.
    operators: bool,
}

impl Planner<'_> {
    /// `subquery`, with its calls kept from the rows that match none of the `outer` rows.
    pub fn keep_correlated_rows(
        &self,
        subquery: LogicalPlan,
        outer: &LogicalPlan,
    ) -> Result<LogicalPlan> {
        self.reduce(subquery, outer, Above::default())
    }

    fn reduce(
        &self,
        plan: LogicalPlan,
        outer: &LogicalPlan,
        mut above: Above,
    ) -> Result<LogicalPlan> {
        match &plan {
            LogicalPlan::Filter(filter) if above.operators && has_computed_key(filter) => {
                return self.reduce(self.project_key(filter.clone())?, outer, above);
            }
            // Its outer rows are not ours.
            LogicalPlan::Join(join) if is_lateral(&join.right) => return Ok(plan),
            LogicalPlan::Subquery(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_) => {}
            _ => above.operators = true,
        }
        above.calls |= any_expr(&plan, |it| !is_local(it));
        let plan = map_inputs(plan, |input| self.reduce(input, outer, above))?;
        let filter = match plan {
            LogicalPlan::Filter(filter) if above.calls => filter,
            _ => return Ok(plan),
        };
        let is_correlated = |condition: &&Expr| {
            let columns = outer_columns(condition);
            is_repeatable(condition)
                && !columns.is_empty()
                && columns.iter().all(|it| outer.schema().has_column(it))
        };
        let conditions = split_conjunction(&filter.predicate).into_iter();
        let Some(correlated) = conjunction(conditions.filter(is_correlated).cloned()) else {
            return Ok(LogicalPlan::Filter(filter));
        };
        match repeatable_source(outer, outer_columns(&correlated)) {
            Some((source, values)) => self.semi_join_below(filter, correlated, source, values),
            None if above.operators => Ok(LogicalPlan::Filter(filter)),
            None => correlate_calls(filter, &correlated),
        }
    }

    /// DataFusion takes `f(x) = outer.y` past an aggregate only if a column stands for `f(x)`, be it
    /// remote or local.
    fn project_key(&self, filter: Filter) -> Result<LogicalPlan> {
        let schema = Arc::clone(filter.input.schema());
        let (mut keys, mut above, mut below) = (Vec::new(), Vec::new(), Vec::new());
        for condition in split_conjunction_owned(filter.predicate) {
            match computed_key(&condition) {
                Some((inner, outer)) => {
                    let name = self.new_name("__key");
                    keys.push(inner.clone().alias(&name));
                    above.push(Expr::from(Column::new_unqualified(name)).eq(outer.clone()));
                }
                None if is_local(&condition) => below.push(condition),
                None => above.push(condition),
            }
        }
        let rows = filtered(Arc::unwrap_or_clone(filter.input), below)?;
        let rows = LogicalPlan::Projection(add_columns(rows, keys)?);
        with_columns_of(&schema, filtered(rows, above)?)
    }

    /// Keeps the rows below `filter` for which some row of `source` makes `correlated` true.
    /// `values` are the columns of `source` that stand for its outer columns.
    fn semi_join_below(
        &self,
        filter: Filter,
        correlated: Expr,
        source: &LogicalPlan,
        values: Vec<Column>,
    ) -> Result<LogicalPlan> {
        let references = find_out_reference_exprs(&correlated);
        let names: Vec<_> = values.iter().map(|_| self.new_name("__outer")).collect();
        let values = values.into_iter().zip(&names);
        let values = values.map(|(value, name)| Expr::Column(value).alias(name));
        let source = Projection::try_new(values.collect(), Arc::new(source.clone()))?;
        let on = correlated.transform_up(|part| {
            Ok(match references.iter().position(|it| *it == part) {
                Some(index) => Transformed::yes(Column::new_unqualified(&names[index]).into()),
                None => Transformed::no(part),
            })
        })?;
        let input = Arc::unwrap_or_clone(filter.input);
        let input = semi_join(input, LogicalPlan::Projection(source), on.data)?;
        filtered(input, vec![filter.predicate])
    }
}

/// Joins as far down as it can, so that the tables of `FROM a, b` stay side by side.
fn semi_join(mut plan: LogicalPlan, source: LogicalPlan, on: Expr) -> Result<LogicalPlan> {
    if let LogicalPlan::Join(join) = &mut plan
        && join.join_type == JoinType::Inner
    {
        let columns = on.column_refs();
        let has_all = |side: &LogicalPlan| {
            let has = |it: &&Column| side.schema().has_column(it) || source.schema().has_column(it);
            columns.iter().all(has)
        };
        let side = [&mut join.left, &mut join.right]
            .into_iter()
            .find(|it| has_all(it));
        if let Some(side) = side {
            *side = Arc::new(semi_join(side.as_ref().clone(), source, on)?);
            return Ok(plan);
        }
    }
    LogicalPlanBuilder::from(plan)
        .join_on(source, JoinType::LeftSemi, [on])?
        .build()
}

/// The two operands of `condition`, if it equates an expression on inner columns with an outer value.
fn computed_key(condition: &Expr) -> Option<(&Expr, &Expr)> {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: Operator::Eq,
        right,
    }) = condition
    else {
        return None;
    };
    [(&**left, &**right), (right, left)]
        .into_iter()
        .find(|(inner, outer)| {
            inner.any_column_refs()
                && inner.try_as_col().is_none()
                && !inner.contains_outer()
                && outer.contains_outer()
                && !outer.any_column_refs()
        })
}

fn has_computed_key(filter: &Filter) -> bool {
    split_conjunction(&filter.predicate)
        .into_iter()
        .any(|it| computed_key(it).is_some())
}

/// Makes the calls of `filter` seem to read an outer column, so that DataFusion moves them into the
/// condition of its join, where they see only the pairs of rows that match.
fn correlate_calls(filter: Filter, correlated: &Expr) -> Result<LogicalPlan> {
    let Some(outer) = find_out_reference_exprs(correlated).pop() else {
        return Ok(LogicalPlan::Filter(filter));
    };
    let always = outer.clone().is_null().or(outer.is_not_null());
    let conditions = split_conjunction_owned(filter.predicate).into_iter();
    let conditions = conditions.map(|it| match has_calls(&it) && !has_subquery(&it) {
        true => when(always.clone(), it).end(),
        false => Ok(it),
    });
    filtered(
        Arc::unwrap_or_clone(filter.input),
        conditions.collect::<Result<_>>()?,
    )
}

fn outer_columns(expr: &Expr) -> Vec<Column> {
    let references = find_out_reference_exprs(expr).into_iter();
    let columns = references.map(|it| strip_outer_reference(it).try_as_col().cloned());
    columns.flatten().collect()
}

/// A part of `plan` that is free to read a second time, and has every set of values that `columns`
/// have in `plan`. It comes with its names for those columns.
fn repeatable_source(
    plan: &LogicalPlan,
    columns: Vec<Column>,
) -> Option<(&LogicalPlan, Vec<Column>)> {
    if !any_node(plan, |node| !gives_same_rows_again(node)) {
        return Some((plan, columns));
    }
    let index_of = |column: &Column| plan.schema().maybe_index_of_column(column);
    let inputs = match plan {
        LogicalPlan::Projection(projection) => {
            let source = |it| {
                projection.expr[index_of(it)?]
                    .clone()
                    .unalias()
                    .try_as_col()
                    .cloned()
            };
            let columns = columns.iter().map(source).collect::<Option<_>>()?;
            return repeatable_source(&projection.input, columns);
        }
        LogicalPlan::SubqueryAlias(alias) => {
            let source = |it| Some(alias.input.schema().qualified_field(index_of(it)?).into());
            let columns = columns.iter().map(source).collect::<Option<_>>()?;
            return repeatable_source(&alias.input, columns);
        }
        LogicalPlan::Aggregate(aggregate) => {
            let source = |it| {
                aggregate
                    .group_expr
                    .get(index_of(it)?)?
                    .try_as_col()
                    .cloned()
            };
            let columns = columns.iter().map(source).collect::<Option<_>>()?;
            return repeatable_source(&aggregate.input, columns);
        }
        // The other side of an outer join gains NULLs.
        LogicalPlan::Join(join) => match join.join_type {
            JoinType::Left => vec![&*join.left],
            JoinType::Right => vec![&*join.right],
            JoinType::Full => Vec::new(),
            _ => plan.inputs(),
        },
        LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Window(_) => plan.inputs(),
        _ if from_extension::<CallNode>(plan).is_some() => plan.inputs(),
        _ => Vec::new(),
    };
    let has_all = |input: &&LogicalPlan| columns.iter().all(|it| input.schema().has_column(it));
    repeatable_source(inputs.into_iter().find(has_all)?, columns)
}

fn gives_same_rows_again(node: &LogicalPlan) -> bool {
    // A sum of floats, for one, depends on the order of the rows.
    let is_exact = |it: &Expr| match it.clone().unalias() {
        Expr::AggregateFunction(it) => matches!(it.func.name(), "count" | "min" | "max"),
        _ => false,
    };
    let is_steady = match node {
        LogicalPlan::TableScan(scan) => source_as_provider(&scan.source)
            .is_ok_and(|table| table.table_type() == TableType::Base && !table.is::<StreamTable>()),
        LogicalPlan::Aggregate(aggregate) => aggregate.aggr_expr.iter().all(is_exact),
        LogicalPlan::Values(_)
        | LogicalPlan::EmptyRelation(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Projection(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Join(_)
        | LogicalPlan::Union(_)
        | LogicalPlan::Unnest(_)
        | LogicalPlan::Distinct(Distinct::All(_)) => true,
        _ => false,
    };
    is_steady && !any_expr(node, |it| !is_repeatable(it) || it.contains_outer())
}
