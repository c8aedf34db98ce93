//! Runs an outer, semi, anti or mark join whose condition calls a function for each pair of rows.
//!
//! Unlike an inner join, it cannot be a filter on the pairs, for it must also give the rows that
//! match nothing. So the rows of each preserved side are numbered, an outer join on the other
//! conditions pairs them, and the condition is computed for each pair. A row's pairs are then ranked,
//! matches first, so that its first pair says whether it has a match at all.

use std::sync::Arc;

use datafusion::common::{Column, JoinType, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder, Projection, lit, when,
};

use super::filter::filtered;
use super::node::{CallNode, GUARD, add_columns};
use super::planner::{Planner, metadata_of};

impl Planner<'_> {
    /// `join`, with `condition` as one more that a pair of rows must meet.
    pub fn match_pairs(&self, join: Join, condition: Expr) -> Result<LogicalPlan> {
        use JoinType::*;
        let kind = join.join_type;
        let (outer, preserved) = match kind {
            Full => (Full, [true, true]),
            Right | RightSemi | RightAnti | RightMark => (Right, [false, true]),
            _ => (Left, [true, false]),
        };
        let new_column = || Expr::Column(Column::new_unqualified(self.new_name(GUARD)));
        let named = |expr: Expr, column: &Expr| expr.alias(column.qualified_name().1);
        let ids = [new_column(), new_column()];
        let ranks = [new_column(), new_column()];
        let (matched, copy) = (new_column(), new_column());

        let numbered = |plan: &LogicalPlan, side: usize| match preserved[side] {
            true => CallNode::plan(plan.clone(), vec![named(row_number(), &ids[side])]),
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
        let mut plan = LogicalPlan::Projection(pairs);
        for side in (0..2).filter(|&side| preserved[side]) {
            let rank = row_number().partition_by(vec![ids[side].clone()]);
            let rank = rank
                .order_by(vec![matched.clone().sort(false, false)])
                .build()?;
            plan = CallNode::plan(plan, vec![named(rank, &ranks[side])])?;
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
                let copies = copies.project([named(first, &copy)])?.build()?;
                plan = LogicalPlanBuilder::from(plan).cross_join(copies)?.build()?;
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
        let rows = Arc::new(filtered(plan, vec![keep])?);
        Projection::try_new(columns, rows).map(LogicalPlan::Projection)
    }
}
