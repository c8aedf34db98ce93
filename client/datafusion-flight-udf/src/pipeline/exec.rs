use std::fmt::{self, Formatter};
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ColumnStatistics, Result, Statistics, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionMapping;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::fmt_sql;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::execution_plan::{CardinalityEffect, apply_expression_roots};
use datafusion::physical_plan::filter_pushdown::{
    ChildFilterDescription, FilterDescription, FilterPushdownPhase,
};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    SortOrderPushdownResult,
};

use super::evaluator::Evaluator;
use super::intake::Intake;
use super::stream::PipelineStream;
use super::stride::Stride;
use super::window::{Window, share_of_pool};
use super::{Cancellation, PipelineOptions};
use crate::share::Runs;

pub(super) fn added_column(index: usize) -> Column {
    Column::new(&format!("__remote_{index}"), index)
}

/// Adds one column to its input for each expression, evaluating several batches at once and
/// emitting them in order. It is public so that a distributed planner can serialize it.
#[derive(Debug)]
pub struct PipelineExec {
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    exprs: Vec<PhysicalExprRef>,
    under_limit: bool,
    metrics: ExecutionPlanMetricsSet,
    /// The same for all the nodes that were planned together.
    runs: Arc<Runs>,
}

impl PipelineExec {
    /// See [`Self::under_limit`] for the last argument.
    pub fn try_new(
        input: Arc<dyn ExecutionPlan>,
        exprs: Vec<PhysicalExprRef>,
        under_limit: bool,
    ) -> Result<Self> {
        let kept = input.schema();
        let mut fields = kept.fields().to_vec();
        for expr in &exprs {
            let field = expr.return_field(&kept)?.as_ref().clone();
            fields.push(Arc::new(field.with_name(added_column(fields.len()).name())));
        }
        let schema = Arc::new(Schema::new_with_metadata(fields, kept.metadata().clone()));

        // Nothing is claimed of the added columns. DataFusion would take a volatile call on
        // constants for a constant, and two calls that look the same for equal.
        let indices = Vec::from_iter(0..kept.fields().len());
        let mapping = ProjectionMapping::from_indices(&indices, &kept)?;
        let properties = PlanProperties::new(
            input.equivalence_properties().project(&mapping, schema),
            input.output_partitioning().clone(),
            input.pipeline_behavior(),
            input.boundedness(),
        );
        Ok(Self {
            input,
            properties: Arc::new(properties),
            exprs,
            under_limit,
            metrics: ExecutionPlanMetricsSet::new(),
            runs: Arc::default(),
        })
    }

    pub(super) fn sharing_in(self, runs: &Arc<Runs>) -> Self {
        let runs = Arc::clone(runs);
        Self { runs, ..self }
    }

    /// The expressions of the added columns.
    pub fn exprs(&self) -> &[PhysicalExprRef] {
        &self.exprs
    }

    /// Whether the reader may stop early. If so, the node starts with a few rows in flight, and it
    /// does not join small batches, so that a row beyond the limit cannot fail one before it.
    pub fn under_limit(&self) -> bool {
        self.under_limit
    }

    fn input(&self) -> &Arc<dyn ExecutionPlan> {
        &self.input
    }

    fn is_volatile(&self) -> bool {
        self.exprs.iter().any(is_volatile)
    }

    fn with_input(&self, input: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        let exec = Self::try_new(input, self.exprs.clone(), self.under_limit)?;
        Ok(Arc::new(exec.sharing_in(&self.runs)))
    }
}

impl DisplayAs for PipelineExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut Formatter) -> fmt::Result {
        let columns = (self.input.schema().fields().len()..).map(added_column);
        let mut added = self.exprs.iter().zip(columns);
        if format == DisplayFormatType::TreeRender {
            return added
                .try_for_each(|(expr, it)| writeln!(f, "{}={}", it.name(), fmt_sql(&**expr)));
        }
        let added: Vec<_> = added
            .map(|(expr, it)| format!("{expr} as {}", it.name()))
            .collect();
        write!(f, "PipelineExec: expr=[{}]", added.join(", "))
    }
}

impl ExecutionPlan for PipelineExec {
    fn name(&self) -> &str {
        "PipelineExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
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
        let options = PipelineOptions::if_enabled(config.options());
        let partitions = self.input.output_partitioning().partition_count();
        let batches = options.map_or(1, |it| it.batches_for_each_of(partitions));
        let share = share_of_pool(&context, partitions);
        let bytes = options.map_or(0, |it| it.max_bytes.min(share.unwrap_or(usize::MAX)));
        let window = Window::new(batches, bytes, self.under_limit, &context, partition);

        let batch_size = config.batch_size();
        let join_to = if self.under_limit || options.is_none() {
            0
        } else {
            batch_size
        };
        // A sort charges each slice of a joined batch for the whole, which a limited pool cannot afford.
        let stride = Stride::new(join_to, !self.is_volatile() && share.is_none());
        let cancellation = config.get_extension::<Cancellation>().unwrap_or_default();
        let sharing = (self.runs).join(std::ptr::from_ref(self).addr(), partition, &context);
        let intake = Intake::new(self.input.execute(partition, context)?, join_to);
        let evaluator = Evaluator::new(self.exprs.clone(), self.schema(), &self.metrics, partition);
        let stream = PipelineStream::new(intake, evaluator, window, stride, batch_size, sharing);
        let stream = cancellation.guard(stream);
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
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let [input] = inputs else {
            return internal_err!("PipelineExec takes 1 input, not {}", inputs.len());
        };
        let mut statistics = Statistics::clone(input);
        let width = self.schema().fields().len();
        (statistics.column_statistics).resize(width, ColumnStatistics::new_unknown());
        statistics.total_byte_size = statistics.total_byte_size.to_inexact();
        // From exact figures DataFusion would answer `count(*)`, and never make the calls.
        if self.is_volatile() {
            statistics = statistics.to_inexact();
        }
        Ok(Arc::new(statistics))
    }

    /// Passes on the filters that need no added column, unless a call is volatile.
    fn gather_filters_for_pushdown(
        &self,
        _phase: FilterPushdownPhase,
        filters: Vec<PhysicalExprRef>,
        _config: &ConfigOptions,
    ) -> Result<FilterDescription> {
        // DataFusion finds a filter's columns by name, which misses the second of two namesakes.
        let schema = self.input().schema();
        let findable = (0..schema.fields().len())
            .filter(|_| !self.is_volatile())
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
        if self.is_volatile() || columns.any(|column| column.index() >= width) {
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
