//! Lifts remote calls out of an aggregate's arguments, FILTER clauses and grouping keys.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::CaseExpr;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode, PhysicalGroupBy};

use super::lift::{Lifter, calls_remote, has_lambda};

pub(super) fn rewrite_aggregate(
    aggregate: &AggregateExec,
    under_limit: bool,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    if !is_rewritable(aggregate) {
        return Ok(None);
    }

    // The FILTER clauses come a step earlier, since the arguments are guarded by their outcome.
    let mut lifter = Lifter::new(Arc::clone(aggregate.input()), under_limit);
    let mut filters = aggregate.filter_expr().to_vec();
    for filter in filters.iter_mut().flatten() {
        if calls_remote(filter) || is_volatile(filter) {
            *filter = lifter.lift(Arc::clone(filter));
        }
    }
    let filtered = lifter.finish()?;
    let schema = filtered.schema();

    let mut lifter = Lifter::new(filtered, under_limit);
    let group_by = lift_keys(aggregate.group_expr(), &mut lifter);
    let arguments = std::iter::zip(aggregate.aggr_expr(), &filters)
        .map(|(function, filter)| lift_arguments(function, filter.as_ref(), &schema, &mut lifter))
        .collect::<Result<Vec<_>>>()?;
    let input = lifter.finish()?;
    let schema = input.schema();

    let functions = std::iter::zip(aggregate.aggr_expr(), arguments)
        .map(|(function, arguments)| with_arguments(function, arguments, &schema))
        .collect::<Result<_>>()?;
    let rewritten = AggregateExec::try_new(
        *aggregate.mode(),
        group_by,
        functions,
        filters,
        input,
        schema,
    )?
    .with_limit_options(aggregate.limit_options());
    // A guard makes an argument nullable, which can change the state that the final step expects.
    Ok((rewritten.schema() == aggregate.schema()).then(|| Arc::new(rewritten) as _))
}

fn is_rewritable(aggregate: &AggregateExec) -> bool {
    let functions = aggregate.aggr_expr().iter();
    let sort_keys = functions.clone().flat_map(|it| it.order_bys());
    let exprs: Vec<_> = (functions.flat_map(|it| it.expressions()))
        .chain(sort_keys.map(|key| Arc::clone(&key.expr)))
        .chain(aggregate.filter_expr().iter().flatten().cloned())
        .chain(aggregate.group_expr().input_exprs())
        .collect();
    aggregate.mode().input_mode() == AggregateInputMode::Raw
        && exprs.iter().any(calls_remote)
        && !exprs.iter().any(has_lambda)
}

fn lift_keys(group_by: &PhysicalGroupBy, lifter: &mut Lifter) -> PhysicalGroupBy {
    let mut keys = group_by.expr().to_vec();
    for (key, _) in keys.iter_mut().filter(|(key, _)| calls_remote(key)) {
        *key = lifter.lift(Arc::clone(key));
    }
    PhysicalGroupBy::new(
        keys,
        group_by.null_expr().to_vec(),
        group_by.groups().to_vec(),
        group_by.has_grouping_set(),
    )
}

fn lift_arguments(
    function: &AggregateFunctionExpr,
    filter: Option<&PhysicalExprRef>,
    schema: &Schema,
    lifter: &mut Lifter,
) -> Result<Vec<PhysicalExprRef>> {
    let mut arguments = function.expressions();
    // `array_agg(DISTINCT f(x) ORDER BY f(x))` needs its argument to stay equal to its sort key.
    if function.order_bys().iter().any(|it| calls_remote(&it.expr)) {
        return Ok(arguments);
    }
    for argument in arguments.iter_mut().filter(|it| calls_remote(it)) {
        let call = Arc::clone(argument);
        *argument = match filter {
            None => lifter.lift(call),
            // A Union has no NULL to stand for the rows that the filter leaves out.
            Some(_) if matches!(call.data_type(schema)?, DataType::Union(..)) => call,
            Some(filter) => {
                let guarded = CaseExpr::try_new(None, vec![(Arc::clone(filter), call)], None)?;
                lifter.lift(Arc::new(guarded))
            }
        };
    }
    Ok(arguments)
}

fn with_arguments(
    function: &AggregateFunctionExpr,
    arguments: Vec<PhysicalExprRef>,
    schema: &SchemaRef,
) -> Result<Arc<AggregateFunctionExpr>> {
    let mut builder = AggregateExprBuilder::new(Arc::new(function.fun().clone()), arguments)
        .schema(Arc::clone(schema))
        .alias(function.name())
        .order_by(function.order_bys().to_vec())
        .with_distinct(function.is_distinct())
        .with_ignore_nulls(function.ignore_nulls())
        .with_reversed(function.is_reversed());
    if let Some(text) = function.human_display() {
        builder = builder.human_display(text);
    }
    if let Some(alias) = function.human_display_alias() {
        builder = builder.human_display_alias(alias);
    }
    builder.build().map(Arc::new)
}
