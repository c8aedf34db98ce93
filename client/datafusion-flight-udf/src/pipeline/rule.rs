//! Makes a [`PipelineExec`] of each projection that holds lifted calls.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::expressions::LambdaExpr;
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::PipelineExec;
use super::exec::added_column;
use crate::RemoteUdf;
use crate::share::Runs;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct PipelineRule;

impl PhysicalOptimizerRule for PipelineRule {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        Ok(rewrite(plan, false, &Arc::default())?.data)
    }

    fn name(&self) -> &str {
        "FlightUdfPipeline"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// `under_limit` says that the reader of `plan` may stop before its end.
fn rewrite(plan: Plan, under_limit: bool, runs: &Arc<Runs>) -> Result<Transformed<Plan>> {
    let under_limit = (under_limit || plan.fetch().is_some()) && !reads_all_input(&plan)?;
    plan.map_children(|child| rewrite(child, under_limit, runs))?
        .transform_data(|plan| match plan.downcast_ref::<ProjectionExec>() {
            Some(it) if it.expr().iter().any(|it| any_part(&it.expr, is_remote)) => {
                pipelined(it, under_limit, runs).map(Transformed::yes)
            }
            _ => Ok(Transformed::no(plan)),
        })
}

fn reads_all_input(plan: &Plan) -> Result<bool> {
    if let Some(sort) = plan.downcast_ref::<SortExec>() {
        // A later rule removes the sort of an input that is in order.
        let input = sort.input().equivalence_properties();
        return Ok(!input.ordering_satisfy(sort.expr().clone())?);
    }
    // DISTINCT stops when it has enough groups.
    Ok(plan
        .downcast_ref::<AggregateExec>()
        .is_some_and(|aggregate| !aggregate.aggr_expr().is_empty()))
}

fn pipelined(projection: &ProjectionExec, under_limit: bool, runs: &Arc<Runs>) -> Result<Plan> {
    let mut input = Arc::clone(projection.input());
    if under_limit {
        input = without_filling(input)?;
    }
    let (mut columns, mut added) = (projection.expr().to_vec(), Vec::new());
    for column in &mut columns {
        // A lambda numbers its variables after the input's columns, so it is wrong on a wider input.
        if any_part(&column.expr, |it| is_remote(it) || it.is::<LambdaExpr>()) {
            let result = added_column(input.schema().fields().len() + added.len());
            added.push(std::mem::replace(&mut column.expr, Arc::new(result)));
        }
    }
    runs.add_node();
    let pipeline = Arc::new(PipelineExec::try_new(input, added, under_limit)?.sharing_in(runs));
    let schema = projection.schema();
    let renamed = ProjectionExec::try_new_with_schema_metadata(columns, pipeline, &schema)?;
    Ok(Arc::new(renamed))
}

/// A filter fills its output batches, which would tie rows beyond a LIMIT to those before it.
fn without_filling(plan: Plan) -> Result<Plan> {
    if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        return Ok(Arc::new(filter.with_batch_size(1)?));
    }
    if !plan.is::<ProjectionExec>() {
        return Ok(plan);
    }
    let rewritten = plan.map_children(|input| without_filling(input).map(Transformed::yes));
    Ok(rewritten?.data)
}

fn is_remote(expr: &PhysicalExprRef) -> bool {
    expr.downcast_ref::<ScalarFunctionExpr>()
        .is_some_and(|call| RemoteUdf::of(call.fun()).is_some())
}

fn any_part(expr: &PhysicalExprRef, test: fn(&PhysicalExprRef) -> bool) -> bool {
    test(expr) || expr.children().into_iter().any(|it| any_part(it, test))
}
