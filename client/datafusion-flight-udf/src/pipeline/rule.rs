use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::{conjunction, split_conjunction};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::PipelineOptions;
use super::aggregate::rewrite_aggregate;
use super::lift::{Lifter, calls_remote, has_lambda};

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct PipelineRule;

impl PhysicalOptimizerRule for PipelineRule {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        if !PipelineOptions::of(config).enabled {
            return Ok(plan);
        }
        Ok(rewrite(plan, false)?.data)
    }

    fn name(&self) -> &str {
        "FlightUdfPipeline"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// `under_limit` says that the reader of `plan` may stop before its end.
fn rewrite(plan: Plan, under_limit: bool) -> Result<Transformed<Plan>> {
    let under_limit = (under_limit || plan.fetch().is_some()) && !reads_all_input(&plan)?;
    plan.map_children(|child| rewrite(child, under_limit))?
        .transform_data(|plan| {
            let rewritten = if let Some(projection) = plan.downcast_ref() {
                rewrite_projection(projection, under_limit)?
            } else if let Some(filter) = plan.downcast_ref() {
                rewrite_filter(filter, under_limit)?
            } else if let Some(aggregate) = plan.downcast_ref() {
                rewrite_aggregate(aggregate, under_limit)?
            } else {
                None
            };
            Ok(rewritten.map_or_else(|| Transformed::no(plan), Transformed::yes))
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

fn rewrite_projection(projection: &ProjectionExec, under_limit: bool) -> Result<Option<Plan>> {
    if !projection.expr().iter().any(|it| calls_remote(&it.expr)) {
        return Ok(None);
    }
    let mut lifter = Lifter::new(Arc::clone(projection.input()), under_limit);
    let mut columns = projection.expr().to_vec();
    for column in &mut columns {
        if calls_remote(&column.expr) || has_lambda(&column.expr) {
            column.expr = lifter.lift(Arc::clone(&column.expr));
        }
    }
    let input = lifter.finish()?;
    let schema = projection.schema();
    let rewritten = ProjectionExec::try_new_with_schema_metadata(columns, input, &schema)?;
    Ok(Some(Arc::new(rewritten)))
}

/// Local conjuncts go below the remote ones, where they prune files and spare calls.
fn rewrite_filter(filter: &FilterExec, under_limit: bool) -> Result<Option<Plan>> {
    let conjuncts = split_conjunction(filter.predicate()).into_iter().cloned();
    let (remote, local): (Vec<_>, Vec<_>) = conjuncts.partition(calls_remote);
    if remote.is_empty() {
        return Ok(None);
    }
    let mut input = Arc::clone(filter.input());
    let all_columns = (0..input.schema().fields().len()).collect();
    if !local.is_empty() {
        // A filter fills its output batches, which would tie rows beyond a LIMIT to those before it.
        let batch_size = if under_limit { 1 } else { filter.batch_size() };
        let local = FilterExecBuilder::new(conjunction(local), input).with_batch_size(batch_size);
        input = Arc::new(local.build()?);
    }
    let mut lifter = Lifter::new(input, under_limit);
    let keep = lifter.lift(conjunction(remote));
    let columns = filter
        .projection()
        .as_deref()
        .map_or(all_columns, Vec::from);
    let rewritten = FilterExecBuilder::new(keep, lifter.finish()?)
        .apply_projection(Some(columns))?
        .with_default_selectivity(filter.default_selectivity())
        .with_batch_size(filter.batch_size())
        .with_fetch(filter.fetch());
    Ok(Some(Arc::new(rewritten.build()?)))
}
