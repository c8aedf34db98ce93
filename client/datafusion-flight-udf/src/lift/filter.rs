//! Lifts the calls out of a WHERE, HAVING or QUALIFY, so that each sees as few rows as it can.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    BinaryExpr, Expr, Filter, JoinType, LogicalPlan, LogicalPlanBuilder, Operator,
};

use super::expr::Lifter;
use super::find::{
    has_calls, has_subquery_calls, is_lateral, is_local, is_repeatable, subquery_of,
};
use super::guards::{LONGEST_CHAIN, needs_no_columns};
use super::join::{has_one_sided_calls, is_join_key};
use super::planner::{Lifted, Planner, with_columns_of};

impl Planner<'_> {
    /// The local conditions go first, wherever they are written. Each other condition then sees
    /// only the rows that all before it have kept.
    pub fn filter(&self, filter: Filter) -> Result<Lifted> {
        let conditions = split_conjunction_owned(filter.predicate);
        let (mut local, mut remote): (Vec<_>, Vec<_>) = conditions.into_iter().partition(is_local);
        local.extend(remote.iter().filter_map(local_consequence));
        remote.sort_by_cached_key(has_calls);
        if let Some(joined) = join_on_calls(&filter.input, &local, &remote)? {
            return self.lift_widening(joined);
        }
        if remote.len() > LONGEST_CHAIN {
            let (chain, others): (Vec<_>, _) = remote.into_iter().partition(needs_no_columns);
            remote = others;
            remote.extend(conjunction(chain));
        }

        let Lifted { plan, mut computed } =
            self.lift_widening(Arc::unwrap_or_clone(filter.input))?;
        let local = local
            .into_iter()
            .map(|it| self.subquery_condition(it, &plan));
        let local = local.collect::<Result<_>>()?;
        let mut plan = filtered(plan, local)?;
        for condition in remote {
            let mut lifter = Lifter::new(self, plan.schema(), computed);
            let condition = lifter.condition(condition)?;
            Lifted { plan, computed } = self.add_steps(plan, lifter)?;
            let condition = self.subquery_condition(condition, &plan)?;
            plan = self.lift_subqueries(filtered(plan, vec![condition])?)?;
        }
        Ok(Lifted { plan, computed })
    }
}

/// The rows of `plan` for which all `conditions` are true.
pub(super) fn filtered(plan: LogicalPlan, conditions: Vec<Expr>) -> Result<LogicalPlan> {
    match conjunction(conditions) {
        Some(predicate) => Filter::try_new(predicate, Arc::new(plan)).map(LogicalPlan::Filter),
        None => Ok(plan),
    }
}

/// A local condition that holds wherever `condition` does, and can prune files and link tables:
/// `a OR b` for `(a AND f(x)) OR b`.
pub(super) fn local_consequence(condition: &Expr) -> Option<Expr> {
    match condition {
        _ if is_repeatable(condition) => Some(condition.clone()),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if op.is_logic_operator() => {
            match (local_consequence(left), op, local_consequence(right)) {
                (Some(left), Operator::Or, Some(right)) => Some(left.or(right)),
                (left, Operator::And, right) => conjunction(left.into_iter().chain(right)),
                _ => None,
            }
        }
        _ => None,
    }
}

/// In `FROM a, b WHERE f(a.x) = b.y AND g(b.z)`, each call would run for every pair of rows. This
/// moves `g` to its table, and makes a join of the equality. It holds only for tables that no local
/// condition links, as such a condition must go first, and only for calls that are not volatile.
fn join_on_calls(
    input: &LogicalPlan,
    local: &[Expr],
    remote: &[Expr],
) -> Result<Option<LogicalPlan>> {
    let mut groups = Vec::new();
    add_crossed_tables(input, &mut groups);
    if groups.len() < 2 || local.iter().any(Expr::is_volatile) {
        return Ok(None);
    }
    // The tables that local conditions link become one group, with those conditions.
    for condition in local {
        let columns = columns_read(condition);
        let is_linked = |group: &LogicalPlan| {
            columns.is_empty() || columns.iter().any(|it| group.schema().has_column(it))
        };
        let (linked, others): (Vec<_>, Vec<_>) = groups.into_iter().partition(is_linked);
        if linked.is_empty() {
            return Ok(None);
        }
        groups = others;
        let linked = match columns.is_empty() {
            true => linked,
            false => Vec::from_iter(cross_join(linked)?),
        };
        for group in linked {
            groups.push(filtered(group, vec![condition.clone()])?);
        }
    }

    if groups.len() < 2 {
        return Ok(None);
    }

    let mut rest = remote.to_vec();
    let may_move = |it: &Expr| !it.is_volatile() && !has_subquery_calls(it) && it.any_column_refs();
    for group in &mut groups {
        let is_own = |it: &mut Expr| {
            may_move(it)
                && columns_read(it)
                    .iter()
                    .all(|it| group.schema().has_column(it))
        };
        let own = rest.extract_if(.., is_own).collect();
        *group = filtered(std::mem::take(group), own)?;
    }
    // Keys first, for they make hash joins.
    for links in [is_join_key, has_one_sided_calls] {
        let links = |it: &Expr, left: &LogicalPlan, right: &LogicalPlan| {
            may_move(it) && links(it, left.schema(), right.schema())
        };
        let mut pairs =
            (0..groups.len()).flat_map(|right| (0..right).map(move |left| (left, right)));
        let is_linked = |&(left, right): &(usize, usize)| {
            rest.iter()
                .any(|it| links(it, &groups[left], &groups[right]))
        };
        if let Some((left, right)) = pairs.find(is_linked) {
            let (right, left) = (groups.remove(right), groups.remove(left));
            let on: Vec<_> = rest.extract_if(.., |it| links(it, &left, &right)).collect();
            let joined = LogicalPlanBuilder::from(left).join_on(right, JoinType::Inner, on)?;
            groups.insert(0, joined.build()?);
            break;
        }
    }
    if rest.len() == remote.len() {
        return Ok(None);
    }
    let all = cross_join(groups)?.map(|all| with_columns_of(input.schema(), filtered(all, rest)?));
    all.transpose()
}

fn add_crossed_tables(plan: &LogicalPlan, tables: &mut Vec<LogicalPlan>) {
    match plan {
        LogicalPlan::Join(join)
            if join.join_type == JoinType::Inner
                && join.on.is_empty()
                && join.filter.is_none()
                && !is_lateral(&join.right) =>
        {
            add_crossed_tables(&join.left, tables);
            add_crossed_tables(&join.right, tables);
        }
        _ => tables.push(plan.clone()),
    }
}

fn cross_join(tables: Vec<LogicalPlan>) -> Result<Option<LogicalPlan>> {
    let mut tables = tables.into_iter();
    let first = tables.next().map(LogicalPlanBuilder::from);
    let joined = first.map(|first| {
        tables
            .try_fold(first, |all, it| all.cross_join(it))?
            .build()
    });
    joined.transpose()
}

/// The columns that `expr` reads, those that its subqueries are correlated with included.
pub(super) fn columns_read(expr: &Expr) -> HashSet<&Column> {
    let mut columns = expr.column_refs();
    // Neither this closure nor the walk can fail.
    _ = expr.apply(|part| {
        for outer in subquery_of(part)
            .iter()
            .flat_map(|it| &it.outer_ref_columns)
        {
            if let Expr::OuterReferenceColumn(_, column) = outer {
                columns.insert(column);
            }
        }
        Ok(TreeNodeRecursion::Continue)
    });
    columns
}
