//! Lifts the calls out of a join's condition.
//!
//! A call in a key runs once for each row of its side, and the join stays a hash join. So do other
//! one-sided calls if nothing else links the two sides, and they are not volatile. The rest run
//! after the join, on the pairs of rows that the other conditions have matched.

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, JoinSide, JoinType, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder, Operator, Projection,
    lit, when,
};

use super::expr::{Computed, Lifter, map_parts};
use super::filter::{columns_read, filtered, local_consequence};
use super::find::{
    has_calls, has_subquery_calls, is_call, is_lateral, is_local, is_repeatable, plan_has_calls,
};
use super::guards::{Guard, is_guarding};
use super::node::add_columns;
use super::planner::{Lifted, Planner, metadata_of};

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
        let (mut left, mut right) = (left?.plan, right?.plan);
        // A mark takes its table's name from whichever columns of the other side are still read.
        let marked = match join.join_type {
            JoinType::LeftMark => Some(&mut right),
            JoinType::RightMark => Some(&mut left),
            _ => None,
        };
        if let (Some(side), Some((Some(table), _))) = (marked, join.schema.iter().last()) {
            *side = LogicalPlanBuilder::from(std::mem::take(side))
                .alias(table.clone())?
                .build()?;
        }
        let join = Join {
            left: Arc::new(left),
            right: Arc::new(right),
            on,
            filter: conjunction(kept),
            ..join
        };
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

    /// An outer, semi, anti or mark join, which must also give the rows that match nothing.
    ///
    /// The rows of each preserved side are numbered, an outer join on the other conditions pairs
    /// them, and `condition` is computed for each pair. A row's pairs are then ranked, matches
    /// first, so that its first pair says whether it has a match at all.
    fn match_pairs(&self, join: Join, condition: Expr) -> Result<LogicalPlan> {
        use JoinType::*;
        let kind = join.join_type;
        let (outer, preserved) = match kind {
            Full => (Full, [true, true]),
            Right | RightSemi | RightAnti | RightMark => (Right, [false, true]),
            _ => (Left, [true, false]),
        };
        let new_column = |prefix| Expr::Column(Column::new_unqualified(self.new_name(prefix)));
        let named = |expr: Expr, column: &Expr| expr.alias(column.qualified_name().1);
        let ids = [new_column("__row"), new_column("__row")];
        let ranks = [new_column("__rank"), new_column("__rank")];
        let (matched, copy) = (new_column("__matched"), new_column("__copy"));

        let numbered = |plan: &LogicalPlan, side: usize| match preserved[side] {
            true => (LogicalPlanBuilder::from(plan.clone()))
                .window([named(row_number(), &ids[side])])?
                .build(),
            false => add_columns(plan.clone(), vec![named(lit(0u64), &ids[side])])
                .map(LogicalPlan::Projection),
        };
        let pairs = Join {
            left: Arc::new(numbered(&join.left, 0)?),
            right: Arc::new(numbered(&join.right, 1)?),
            filter: join.filter.clone().or(Some(lit(true))),
            join_type: outer,
            ..join.clone()
        };
        let has = |side: usize| ids[side].clone().is_not_null();
        let outcome = when(has(0).and(has(1)).and(condition), lit(1u8)).otherwise(lit(0u8))?;
        let pairs = LogicalPlan::Join(pairs).recompute_schema()?;
        let pairs = add_columns(pairs, vec![named(outcome, &matched)])?;
        let mut plan = LogicalPlanBuilder::from(LogicalPlan::Projection(pairs));
        for side in (0..2).filter(|&side| preserved[side]) {
            let rank = row_number().partition_by(vec![ids[side].clone()]);
            let rank = rank
                .order_by(vec![matched.clone().sort(false, false)])
                .build()?;
            plan = plan.window([named(rank, &ranks[side])])?;
        }

        let is_match = matched.eq(lit(1u8));
        let is_first = |side: usize| ranks[side].clone().eq(lit(1u64));
        let is_unmatched = |side: usize| has(side).and(is_first(side)).and(!is_match.clone());
        let side = usize::from(outer == Right);
        let mut shown = [None, None];
        let keep = match kind {
            LeftSemi | RightSemi => is_first(side).and(is_match.clone()),
            LeftAnti | RightAnti => is_unmatched(side),
            LeftMark | RightMark => is_first(side),
            Full => {
                // One pair can stand for two rows without a match, so each is there twice.
                let copies = LogicalPlanBuilder::values(vec![vec![lit(0u8)], vec![lit(1u8)]])?;
                let first = Expr::Column(Column::from(copies.schema().qualified_field(0)));
                plan = plan.cross_join(copies.project([named(first, &copy)])?.build()?)?;
                let is_for = |side: u8| copy.clone().eq(lit(side));
                shown = [Some(is_for(0)), Some(is_for(1).or(is_match.clone()))];
                let for_left = is_for(0).and(is_match.clone().or(is_unmatched(0)));
                for_left.or(is_for(1).and(is_unmatched(1)))
            }
            _ => {
                shown[1 - side] = Some(is_match.clone());
                is_first(side).or(is_match.clone())
            }
        };

        let columns = join.schema.iter().map(|(table, field)| {
            let column = Column::from((table, field));
            let sides = [&join.left, &join.right];
            let side = sides.iter().position(|it| it.schema().has_column(&column));
            let value = match side.map(|side| shown[side].clone()) {
                Some(None) => return Ok(Expr::Column(column)),
                Some(Some(is_shown)) => when(is_shown, Expr::Column(column)).end()?,
                // The column that a mark join adds.
                None => is_match.clone(),
            };
            Ok(value.alias_qualified_with_metadata(
                table.cloned(),
                field.name(),
                metadata_of(field),
            ))
        });
        let columns = columns.collect::<Result<_>>()?;
        let rows = Arc::new(filtered(plan.build()?, vec![keep])?);
        Projection::try_new(columns, rows).map(LogicalPlan::Projection)
    }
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
