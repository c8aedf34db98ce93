use std::fmt::{self, Formatter};
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::fmt_sql;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::execution_plan::{CardinalityEffect, apply_expression_roots};
use datafusion::physical_plan::filter_pushdown::{
    ChildFilterDescription, FilterDescription, FilterPushdownPhase,
};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    SortOrderPushdownResult,
};

use super::PipelineOptions;
use super::intake::Intake;
use super::stream::{Evaluator, PipelineStream, Window};
use super::stride::Stride;

pub(super) fn added_column(index: usize) -> Column {
    Column::new(&format!("__remote_{index}"), index)
}

/// Adds one column to its input for each expression, evaluating several batches at once and
/// emitting them in order. It is public so that a distributed planner can serialize it.
#[derive(Debug)]
pub struct PipelineExec {
    /// The same operator without pipelining. It derives the plan's properties, and never runs.
    model: ProjectionExec,
    exprs: Vec<PhysicalExprRef>,
    under_limit: bool,
    metrics: ExecutionPlanMetricsSet,
}

impl PipelineExec {
    /// See [`Self::under_limit`] for the last argument.
    pub fn try_new(
        input: Arc<dyn ExecutionPlan>,
        exprs: Vec<PhysicalExprRef>,
        under_limit: bool,
    ) -> Result<Self> {
        let schema = input.schema();
        let kept = schema.fields().iter().enumerate().map(|(index, field)| {
            let column: PhysicalExprRef = Arc::new(Column::new(field.name(), index));
            (column, field.name().clone())
        });
        let added = std::iter::zip(&exprs, schema.fields().len()..)
            .map(|(expr, index)| (Arc::clone(expr), added_column(index).name().to_owned()));
        Ok(Self {
            model: ProjectionExec::try_new(kept.chain(added), input)?,
            exprs,
            under_limit,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// The expressions of the added columns.
    pub fn exprs(&self) -> &[PhysicalExprRef] {
        &self.exprs
    }

    /// Whether the reader may stop early. If so, the node starts with one batch in flight, and it
    /// does not join small batches, so that a row beyond the limit cannot fail one before it.
    pub fn under_limit(&self) -> bool {
        self.under_limit
    }

    fn input(&self) -> &Arc<dyn ExecutionPlan> {
        self.model.input()
    }

    fn with_input(&self, input: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        let exec = Self::try_new(input, self.exprs.clone(), self.under_limit)?;
        Ok(Arc::new(exec))
    }
}

impl DisplayAs for PipelineExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut Formatter) -> fmt::Result {
        let mut added = self
            .model
            .expr()
            .iter()
            .skip(self.input().schema().fields().len());
        if format == DisplayFormatType::TreeRender {
            return added.try_for_each(|it| writeln!(f, "{}={}", it.alias, fmt_sql(&*it.expr)));
        }
        let added: Vec<_> = added
            .map(|it| format!("{} as {}", it.expr, it.alias))
            .collect();
        write!(f, "PipelineExec: expr=[{}]", added.join(", "))
    }
}

impl ExecutionPlan for PipelineExec {
    fn name(&self) -> &str {
        "PipelineExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.model.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![self.input()]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match <[_; 1]>::try_from(children) {
            Ok([input]) => self.with_input(input),
            Err(children) => internal_err!("PipelineExec takes 1 input, not {}", children.len()),
        }
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(&self.exprs, visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let config = context.session_config();
        let options = PipelineOptions::of(config.options());
        let batches =
            options.batches_for_each_of(self.input().output_partitioning().partition_count());
        let window = Window::new(batches, options.max_bytes, self.under_limit);
        let join_to = if self.under_limit {
            0
        } else {
            config.batch_size()
        };
        let stride = Stride::new(join_to, !self.exprs.iter().any(is_volatile));
        let intake = Intake::new(self.input().execute(partition, context)?, join_to);
        let evaluator = Evaluator::new(self.exprs.clone(), self.schema(), &self.metrics, partition);
        let stream = PipelineStream::new(intake, evaluator, window, stride);
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            stream,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn supports_limit_pushdown(&self) -> bool {
        true
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        self.model.child_stats_requests(partition)
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        self.model.statistics_from_inputs(inputs, args)
    }

    /// Passes on the filters that need no added column.
    fn gather_filters_for_pushdown(
        &self,
        _phase: FilterPushdownPhase,
        filters: Vec<PhysicalExprRef>,
        _config: &ConfigOptions,
    ) -> Result<FilterDescription> {
        // DataFusion finds a filter's columns by name, which misses the second of two namesakes.
        let schema = self.input().schema();
        let findable = (0..schema.fields().len())
            .filter(|&index| schema.index_of(schema.field(index).name()).ok() == Some(index));
        let child = ChildFilterDescription::from_child_with_allowed_indices(
            &filters,
            findable.collect(),
            self.input(),
        )?;
        Ok(FilterDescription::new().with_child(child))
    }

    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
    ) -> Result<SortOrderPushdownResult<Arc<dyn ExecutionPlan>>> {
        let width = self.input().schema().fields().len();
        let mut columns = order.iter().flat_map(|key| collect_columns(&key.expr));
        if columns.any(|column| column.index() >= width) {
            return Ok(SortOrderPushdownResult::Unsupported);
        }
        let sorted = self.input().try_pushdown_sort(order)?;
        sorted.try_map(|input| self.with_input(input))
    }

    fn with_preserve_order(&self, preserve_order: bool) -> Option<Arc<dyn ExecutionPlan>> {
        let input = self.input().with_preserve_order(preserve_order)?;
        self.with_input(input).ok()
    }
}
