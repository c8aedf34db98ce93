//! Keeps a window of batches in flight, and emits their results and errors in the input's order.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType, Time,
};
use futures::future::{self, BoxFuture};
use futures::{FutureExt, Stream};
use tokio::runtime::{Builder, Runtime};

use super::intake::{Intake, bytes_of};
use super::stride::Stride;
use crate::scope::CallScope;

/// An expression blocks its thread during a remote call. These threads are apart from the caller's
/// blocking pool, which reads its files, and they leave when idle.
static THREADS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_current_thread()
        .thread_name("flight-udf-pipeline")
        .thread_stack_size(8 << 20)
        .max_blocking_threads(2048)
        .build()
});

/// How much may be in flight in one partition.
pub(super) struct Window {
    batches: usize,
    max_batches: usize,
    max_bytes: usize,
    /// What the function added to the latest batch: the guess for those in flight.
    result_bytes: usize,
}

impl Window {
    /// The window opens as results come, and show how large they are and that they are wanted.
    pub fn new(max_batches: usize, max_bytes: usize, under_limit: bool) -> Self {
        Self {
            batches: if under_limit { 1 } else { max_batches.min(8) },
            max_batches,
            max_bytes,
            result_bytes: 0,
        }
    }

    fn has_room(&self, flights: &VecDeque<Flight>) -> bool {
        let bytes = flights.iter().map(|it| it.input_bytes + self.result_bytes);
        flights.is_empty()
            || (flights.len() < self.batches && bytes.sum::<usize>() < self.max_bytes)
    }

    fn landed(&mut self, result_bytes: usize) {
        self.batches = (self.batches * 2).min(self.max_batches);
        self.result_bytes = result_bytes;
    }
}

pub(super) struct Evaluator {
    exprs: Vec<PhysicalExprRef>,
    schema: SchemaRef,
    baseline: BaselineMetrics,
    calls: Count,
    rows: Count,
    bytes_sent: Count,
    bytes_received: Count,
    waiting: Time,
}

impl Evaluator {
    pub fn new(
        exprs: Vec<PhysicalExprRef>,
        schema: SchemaRef,
        metrics: &ExecutionPlanMetricsSet,
        partition: usize,
    ) -> Self {
        let metric = || MetricBuilder::new(metrics).with_type(MetricType::Summary);
        Self {
            exprs,
            schema,
            baseline: BaselineMetrics::new(metrics, partition),
            calls: metric().counter("remote_calls", partition),
            rows: metric().counter("remote_rows", partition),
            bytes_sent: metric().counter("remote_bytes_sent", partition),
            bytes_received: metric().counter("remote_bytes_received", partition),
            waiting: metric().subset_time("remote_wait_time", partition),
        }
    }

    fn evaluate(&self, batch: &RecordBatch, scope: &Arc<CallScope>) -> Result<RecordBatch> {
        let start = Instant::now();
        let result = scope.enter(|| {
            let mut columns = batch.columns().to_vec();
            for expr in &self.exprs {
                columns.push(expr.evaluate(batch)?.into_array_of_size(batch.num_rows())?);
            }
            Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
        });
        let stats = scope.take_stats();
        self.calls.add(stats.calls);
        self.rows.add(stats.rows);
        self.bytes_sent.add(stats.bytes_sent);
        self.bytes_received.add(stats.bytes_received);
        self.waiting.add_duration(stats.waiting);
        let computing = start.elapsed().saturating_sub(stats.waiting);
        self.baseline.elapsed_compute().add_duration(computing);
        result
    }
}

/// One batch under way. Dropping it cancels its calls.
struct Flight {
    result: BoxFuture<'static, Result<RecordBatch>>,
    scope: Arc<CallScope>,
    input_bytes: usize,
    stride: usize,
    started: Instant,
}

impl Flight {
    fn start(batch: Result<RecordBatch>, stride: usize, evaluator: &Arc<Evaluator>) -> Self {
        let scope = CallScope::new();
        let input_bytes = batch.as_ref().map_or(0, bytes_of);
        let result = match (batch, &*THREADS) {
            (Ok(batch), Ok(threads)) => {
                let (evaluator, scope) = (Arc::clone(evaluator), Arc::clone(&scope));
                let task = threads.spawn_blocking(move || evaluator.evaluate(&batch, &scope));
                task.map(|joined| joined.map_err(|it| DataFusionError::ExecutionJoin(it.into()))?)
                    .boxed()
            }
            (Err(error), _) => future::err(error).boxed(),
            (_, Err(error)) => future::ready(exec_err!(
                "could not start threads for remote calls: {error}"
            ))
            .boxed(),
        };
        Self {
            result,
            scope,
            input_bytes,
            stride,
            started: Instant::now(),
        }
    }
}

impl Drop for Flight {
    fn drop(&mut self) {
        self.scope.cancel();
    }
}

pub(super) struct PipelineStream {
    intake: Intake,
    evaluator: Arc<Evaluator>,
    window: Window,
    stride: Stride,
    flights: VecDeque<Flight>,
}

impl PipelineStream {
    pub fn new(intake: Intake, evaluator: Evaluator, window: Window, stride: Stride) -> Self {
        Self {
            intake,
            evaluator: Arc::new(evaluator),
            window,
            stride,
            flights: VecDeque::new(),
        }
    }

    fn poll_batch(&mut self, cx: &mut Context) -> Poll<Option<Result<RecordBatch>>> {
        while self.window.has_room(&self.flights) {
            match self.intake.poll_next(cx, self.flights.is_empty()) {
                Poll::Ready(Some(batch)) => {
                    self.flights.push_back(Flight::start(
                        batch,
                        self.intake.stride,
                        &self.evaluator,
                    ));
                }
                Poll::Pending if self.flights.is_empty() => return Poll::Pending,
                Poll::Pending | Poll::Ready(None) => break,
            }
        }
        let Some(first) = self.flights.front_mut() else {
            return Poll::Ready(None);
        };
        let result = ready!(first.result.poll_unpin(cx));
        if let Ok(batch) = &result {
            let bytes = bytes_of(batch);
            self.window.landed(bytes.saturating_sub(first.input_bytes));
            self.stride
                .landed(first.stride, first.started.elapsed(), bytes);
            self.intake.stride = self.stride.batches();
            self.flights.pop_front();
        } else {
            self.flights.clear();
            self.intake.close();
        }
        Poll::Ready(Some(result))
    }
}

impl Stream for PipelineStream {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Self::Item>> {
        let poll = self.poll_batch(cx);
        self.evaluator.baseline.record_poll(poll)
    }
}
