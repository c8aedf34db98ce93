//! Lifts the calls out of a join's condition.
//!
//! A call in a key runs once for each row of its side, and the join stays a hash join. So do other
//! one-sided calls if nothing else links the two sides, and they are not volatile. The rest run
//! after the join, on the pairs of rows that the other conditions have matched.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, JoinSide, JoinType, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Join, LogicalPlan, LogicalPlanBuilder, Operator};

use super::expr::{Computed, Lifter, map_parts};
use super::filter::{columns_read, filtered, local_consequence};
use super::find::{
    has_calls, has_subquery_calls, is_call, is_lateral, is_local, is_repeatable, plan_has_calls,
};
use super::guards::{Guard, is_guarding};
use super::planner::{Lifted, Planner};

/// One input of a join.
struct Side<'a> {
    plan: LogicalPlan,
    lifter: Lifter<'a>,
    /// The join's local conditions that read only this side. A row that fails them matches nothing.
    own_conditions: Option<Expr>,
}

impl Side<'_> {
    fn lift(&mut self, expr: Expr) -> Result<Expr> {
        let mut guard = Guard::default();
        if let Some(conditions) = self.own_conditions.clone().filter(|_| has_calls(&expr)) {
            guard = guard.and(self.lifter.pin(conditions, &guard)?);
        }
        self.lifter.value(expr, &guard)
    }
}

impl Planner<'_> {
    pub fn join(&self, mut join: Join) -> Result<Lifted> {
        if is_lateral(&join.right) {
            return self.lateral_join(join).map(Lifted::from);
        }
        let schemas = [&join.left, &join.right].map(|side| Arc::clone(side.schema()));
        let side_of = |expr: &Expr| side_of(expr, &schemas[0], &schemas[1]);
        let mut conditions = (join.filter.take()).map_or(Vec::new(), split_conjunction_owned);
        if let [within, others @ ..] = &mut conditions[..]
            && join.null_aware
            && !others.iter().all(is_local)
        {
            // DataFusion's own join for NOT IN takes no other conditions into account.
            *within = within.clone().is_not_false();
            join.null_aware = false;
        }
        let (mut kept, remote): (Vec<_>, Vec<_>) = conditions.into_iter().partition(is_local);
        kept.extend(remote.iter().filter_map(local_consequence));

        let is_linked = !join.on.is_empty() || kept.iter().any(|it| side_of(it) == JoinSide::None);
        // The other kinds come from subqueries, where all local conditions of the WHERE go first.
        let takes_keys =
            !is_linked || join.join_type == JoinType::Inner || join.join_type.is_outer();
        let is_key = |it: &Expr| takes_keys && is_join_key(it, &schemas[0], &schemas[1]);
        let matches_all = !is_linked && !remote.iter().any(is_key);
        let (before, after): (Vec<_>, Vec<_>) = remote.into_iter().partition(|it| {
            is_key(it) || (matches_all && !it.is_volatile() && is_separable(it, &side_of))
        });

        let open = |plan: Arc<LogicalPlan>, side: JoinSide| -> Result<Side> {
            let plan = self.lift(Arc::unwrap_or_clone(plan))?;
            let own = kept
                .iter()
                .filter(|it| side_of(it) == side && is_repeatable(it));
            Ok(Side {
                lifter: Lifter::new(self, plan.schema(), Computed::default()),
                own_conditions: conjunction(own.cloned()),
                plan,
            })
        };
        let mut sides = [
            open(join.left, JoinSide::Left)?,
            open(join.right, JoinSide::Right)?,
        ];
        let on = join.on.into_iter();
        let on = on.map(|(left, right)| Ok((sides[0].lift(left)?, sides[1].lift(right)?)));
        let on = on.collect::<Result<_>>()?;
        for condition in before {
            kept.push(lift_onto_sides(condition, &mut sides, &side_of)?);
        }
        let [left, right] = sides.map(|side| self.add_steps(side.plan, side.lifter));
        let join = with_mark_named(Join {
            left: Arc::new(left?.plan),
            right: Arc::new(right?.plan),
            on,
            filter: conjunction(kept),
            ..join
        })?;
        match conjunction(after) {
            None => Ok(LogicalPlan::Join(join).recompute_schema()?.into()),
            Some(condition) if join.join_type == JoinType::Inner => {
                let pairs = LogicalPlan::Join(join).recompute_schema()?;
                self.lift_widening(filtered(pairs, vec![condition])?)
            }
            Some(condition) => self.lift_widening(self.match_pairs(join, condition)?),
        }
    }

    /// Only DataFusion can make a plain join of it, and the calls are lifted from that.
    fn lateral_join(&self, mut join: Join) -> Result<LogicalPlan> {
        join.left = Arc::new(self.lift(Arc::unwrap_or_clone(join.left))?);
        let join = LogicalPlan::Join(join).recompute_schema()?;
        if plan_has_calls(&join) {
            self.as_joins(join)
        } else {
            Ok(join)
        }
    }
}

/// A mark join's column takes its table name from whichever columns of the other side are still
/// read. So the columns that were added to that side get its name too.
fn with_mark_named(mut join: Join) -> Result<Join> {
    let side = match join.join_type {
        JoinType::LeftMark => &mut join.right,
        JoinType::RightMark => &mut join.left,
        _ => return Ok(join),
    };
    let Some((Some(table), _)) = join.schema.iter().last() else {
        return Ok(join);
    };
    let added = Arc::clone(side.schema());
    let qualify = |part: Expr| match part {
        Expr::Column(column) if column.relation.is_none() && added.has_column(&column) => Ok(
            Transformed::yes(Column::new(Some(table.clone()), column.name).into()),
        ),
        _ => Ok(Transformed::no(part)),
    };
    *side = Arc::new(
        LogicalPlanBuilder::from(Arc::clone(side))
            .alias(table.clone())?
            .build()?,
    );
    let keys = join.on.iter_mut().flat_map(|(left, right)| [left, right]);
    for expr in keys.chain(&mut join.filter) {
        *expr = std::mem::take(expr).transform_up(qualify)?.data;
    }
    Ok(join)
}

/// The one side whose columns `expr` reads, or `None`. A constant counts for the left.
fn side_of(expr: &Expr, left: &DFSchema, right: &DFSchema) -> JoinSide {
    let columns = columns_read(expr);
    if columns.iter().all(|it| left.has_column(it)) {
        JoinSide::Left
    } else if columns.iter().all(|it| right.has_column(it)) {
        JoinSide::Right
    } else {
        JoinSide::None
    }
}

/// Whether `condition` is an equality between a value of one side and a value of the other.
pub(super) fn is_join_key(condition: &Expr, left: &DFSchema, right: &DFSchema) -> bool {
    let Expr::BinaryExpr(BinaryExpr {
        left: a,
        op,
        right: b,
    }) = condition
    else {
        return false;
    };
    let sides = (side_of(a, left, right), side_of(b, left, right));
    matches!(op, Operator::Eq | Operator::IsNotDistinctFrom)
        && matches!(
            sides,
            (JoinSide::Left, JoinSide::Right) | (JoinSide::Right, JoinSide::Left)
        )
        && a.any_column_refs()
        && b.any_column_refs()
        && !has_subquery_calls(condition)
}

/// Whether a join on `condition` alone needs no call for each pair of rows.
pub(super) fn has_one_sided_calls(condition: &Expr, left: &DFSchema, right: &DFSchema) -> bool {
    let is_here = |it: &&Column| left.has_column(it) || right.has_column(it);
    columns_read(condition).iter().all(is_here)
        && is_separable(condition, &|it| side_of(it, left, right))
}

/// Whether each call of `expr` can be made from one side alone, its guards included.
fn is_separable(expr: &Expr, side_of: &impl Fn(&Expr) -> JoinSide) -> bool {
    let outcome = expr.apply(|part| {
        Ok(if !has_calls(part) || side_of(part) != JoinSide::None {
            TreeNodeRecursion::Jump
        } else if is_call(part) || is_guarding(part) {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    });
    !has_subquery_calls(expr) && !matches!(outcome, Ok(TreeNodeRecursion::Stop))
}

fn lift_onto_sides(
    expr: Expr,
    sides: &mut [Side; 2],
    side_of: &impl Fn(&Expr) -> JoinSide,
) -> Result<Expr> {
    match side_of(&expr) {
        JoinSide::Left => sides[0].lift(expr),
        JoinSide::Right => sides[1].lift(expr),
        JoinSide::None => map_parts(expr, |part| lift_onto_sides(part, sides, side_of)),
    }
}
