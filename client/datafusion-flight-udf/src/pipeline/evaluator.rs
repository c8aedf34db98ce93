//! Evaluates a node's expressions on one batch, and keeps the node's metrics.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType, Time,
};

use crate::counts::nulled_metric;
use crate::scope::CallScope;
use crate::sync::lock;

pub(super) struct Evaluator {
    exprs: Vec<PhysicalExprRef>,
    schema: SchemaRef,
    metrics: ExecutionPlanMetricsSet,
    partition: usize,
    pub baseline: BaselineMetrics,
    calls: Count,
    rows: Count,
    bytes_sent: Count,
    bytes_received: Count,
    waiting: Time,
    shared_rows: Count,
    nulled_rows: Count,
    nulled_by_function: Mutex<HashMap<String, Count>>,
}

fn summary(metrics: &ExecutionPlanMetricsSet) -> MetricBuilder<'_> {
    MetricBuilder::new(metrics).with_type(MetricType::Summary)
}

impl Evaluator {
    pub fn new(
        exprs: Vec<PhysicalExprRef>,
        schema: SchemaRef,
        metrics: &ExecutionPlanMetricsSet,
        partition: usize,
    ) -> Self {
        let counter = |name: &'static str| summary(metrics).counter(name, partition);
        Self {
            exprs,
            schema,
            metrics: metrics.clone(),
            partition,
            baseline: BaselineMetrics::new(metrics, partition),
            calls: counter("remote_calls"),
            rows: counter("remote_rows"),
            bytes_sent: counter("remote_bytes_sent"),
            bytes_received: counter("remote_bytes_received"),
            waiting: summary(metrics).subset_time("remote_wait_time", partition),
            shared_rows: counter("shared_rows"),
            nulled_rows: counter("nulled_rows"),
            nulled_by_function: Mutex::default(),
        }
    }

    pub fn is_volatile(&self) -> bool {
        self.exprs.iter().any(is_volatile)
    }

    pub fn evaluate(&self, batch: &RecordBatch, scope: &Arc<CallScope>) -> Result<RecordBatch> {
        let start = Instant::now();
        let result = scope.enter(|| {
            let mut columns = batch.columns().to_vec();
            for expr in &self.exprs {
                columns.push(expr.evaluate(batch)?.into_array_of_size(batch.num_rows())?);
            }
            Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
        });
        let stats = scope.stats();
        self.calls.add(stats.calls);
        self.rows.add(stats.rows);
        self.bytes_sent.add(stats.bytes_sent);
        self.bytes_received.add(stats.bytes_received);
        self.waiting.add_duration(stats.waiting);
        let computing = (start.elapsed()).saturating_sub(stats.waiting + stats.waiting_for_others);
        self.baseline.elapsed_compute().add_duration(computing);
        result
    }

    /// Counts the rows of a batch that is passed on, and returns how many of its results were shared.
    pub fn count_delivered(&self, scope: &CallScope) -> usize {
        let mut shared_rows = 0;
        for delivery in scope.take_deliveries() {
            delivery.count_in_session();
            let (function, counts) = (&delivery.function.sql_name, &delivery.counts);
            shared_rows += counts.shared_rows as usize;
            if let Some(class) = &counts.first_error_class {
                let new = || {
                    summary(&self.metrics).counter(nulled_metric(function, class), self.partition)
                };
                let mut by_function = lock(&self.nulled_by_function);
                let own = by_function.entry(function.clone()).or_insert_with(new);
                own.add(counts.nulled_rows as usize);
                self.nulled_rows.add(counts.nulled_rows as usize);
            }
        }
        self.shared_rows.add(shared_rows);
        shared_rows
    }
}
