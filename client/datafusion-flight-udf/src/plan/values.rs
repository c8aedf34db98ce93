//! Lets a call whose result has metadata, such as JSON's, share a column of VALUES with other values.
//!
//! DataFusion refuses a column whose rows differ in metadata, and even a NULL differs by having
//! none. Such a column gets no metadata.

use std::sync::Arc;

use datafusion::common::{DFSchema, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::ExprSchemable;
use datafusion::logical_expr::planner::{
    RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::logical_expr::sqlparser::ast::{
    CaseWhen, Expr, SetExpr, TableFactor, Value, Values,
};

#[derive(Debug)]
struct MixedMetadataInValues;

/// Adds the planner, unless the session has it.
pub(super) fn install(state: &mut SessionState) {
    // A relation planner has no name but this.
    let name = format!("{MixedMetadataInValues:?}");
    let mut planners = state.relation_planners().iter();
    if planners.all(|planner| format!("{planner:?}") != name) {
        // Registering has no way to fail.
        _ = state.register_relation_planner(Arc::new(MixedMetadataInValues));
    }
}

impl RelationPlanner for MixedMetadataInValues {
    fn plan_relation(
        &self,
        mut relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Derived { subquery, .. } = &mut relation
            && let SetExpr::Values(values) = &mut *subquery.body
        {
            drop_mixed_metadata(values, context);
        }
        Ok(RelationPlanning::Original(Box::new(relation)))
    }
}

fn drop_mixed_metadata(values: &mut Values, context: &mut dyn RelationPlannerContext) {
    let schema = DFSchema::empty();
    // A cell that cannot be planned is left for DataFusion to report.
    let mut metadata_of = |cell: &Expr| match cell {
        Expr::Value(_) => None,
        _ => (context.sql_to_expr(cell.clone(), &schema))
            .and_then(|planned| planned.metadata(&schema))
            .ok()
            .filter(|metadata| !metadata.is_empty()),
    };
    let width = values.rows.first().map_or(0, |row| row.content.len());
    for column in 0..width {
        let cells = values
            .rows
            .iter_mut()
            .filter_map(|row| row.content.get_mut(column));
        let cells: Vec<_> = cells.map(|cell| (metadata_of(cell), cell)).collect();
        if cells.windows(2).any(|pair| pair[0].0 != pair[1].0) {
            for (_, cell) in cells.into_iter().filter(|(metadata, _)| metadata.is_some()) {
                *cell = without_metadata(cell.clone());
            }
        }
    }
}

/// `CASE WHEN true THEN cell END`, because a CASE has no metadata.
fn without_metadata(cell: Expr) -> Expr {
    Expr::Case {
        case_token: AttachedToken::empty(),
        end_token: AttachedToken::empty(),
        operand: None,
        conditions: vec![CaseWhen {
            condition: Expr::value(Value::Boolean(true)),
            result: cell,
        }],
        else_result: None,
    }
}
