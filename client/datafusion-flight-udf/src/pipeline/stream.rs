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
use super::window::{Held, Window};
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
struct BatchInFlight {
    result: BoxFuture<'static, Result<RecordBatch>>,
    scope: Arc<CallScope>,
    input_bytes: usize,
    stride: usize,
    started: Instant,
}

impl BatchInFlight {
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

impl Drop for BatchInFlight {
    fn drop(&mut self) {
        self.scope.cancel();
    }
}

pub(super) struct PipelineStream {
    intake: Intake,
    evaluator: Arc<Evaluator>,
    window: Window,
    stride: Stride,
    in_flight: VecDeque<BatchInFlight>,
    /// The session's, at which batches leave, however many were joined for one call.
    batch_size: usize,
    leaving: VecDeque<RecordBatch>,
    leaving_bytes: usize,
}

impl PipelineStream {
    pub fn new(
        intake: Intake,
        evaluator: Evaluator,
        window: Window,
        stride: Stride,
        batch_size: usize,
    ) -> Self {
        Self {
            intake,
            evaluator: Arc::new(evaluator),
            window,
            stride,
            in_flight: VecDeque::new(),
            batch_size: batch_size.max(1),
            leaving: VecDeque::new(),
            leaving_bytes: 0,
        }
    }

    fn held(&self) -> Held {
        Held {
            batches: self.in_flight.len(),
            input_bytes: self.in_flight.iter().map(|it| it.input_bytes).sum(),
            waiting_bytes: self.intake.bytes() + self.leaving_bytes,
        }
    }

    /// Sends what the window allows, and then takes the oldest batch's answer, if it has come.
    fn poll_answer(&mut self, cx: &mut Context) -> Poll<Option<Result<()>>> {
        while self.window.make_room(self.held()) {
            match self.intake.poll_next(cx, self.in_flight.is_empty()) {
                Poll::Ready(Some(batch)) => {
                    let started = BatchInFlight::start(batch, self.intake.stride, &self.evaluator);
                    self.in_flight.push_back(started);
                }
                Poll::Pending if self.in_flight.is_empty() => return Poll::Pending,
                Poll::Pending | Poll::Ready(None) => break,
            }
        }
        let Some(first) = self.in_flight.front_mut() else {
            return Poll::Ready(None);
        };
        let batch = match ready!(first.result.poll_unpin(cx)) {
            Ok(batch) => batch,
            Err(error) => {
                self.in_flight.clear();
                self.intake.close();
                return Poll::Ready(Some(Err(error)));
            }
        };
        let (rows, bytes) = (batch.num_rows(), bytes_of(&batch));
        self.window
            .answered(bytes.saturating_sub(first.input_bytes));
        self.stride
            .answered(first.stride, first.started.elapsed(), bytes);
        self.intake.stride = self.stride.batches();
        self.in_flight.pop_front();
        let starts = (0..rows).step_by(self.batch_size);
        let slices = starts.map(|start| batch.slice(start, self.batch_size.min(rows - start)));
        self.leaving.extend(slices);
        self.leaving_bytes = bytes;
        Poll::Ready(Some(Ok(())))
    }

    fn poll_batch(&mut self, cx: &mut Context) -> Poll<Option<Result<RecordBatch>>> {
        while self.leaving.is_empty() {
            self.leaving_bytes = 0;
            let answer = self.poll_answer(cx);
            self.window.reserve(self.held());
            if ready!(answer).transpose()?.is_none() {
                break;
            }
        }
        Poll::Ready(self.leaving.pop_front().map(Ok))
    }
}

impl Stream for PipelineStream {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Self::Item>> {
        let poll = self.poll_batch(cx);
        self.evaluator.baseline.record_poll(poll)
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, AsArray, Int32Array};
    use arrow::datatypes::Int32Type;
    use datafusion::execution::TaskContext;
    use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
    use futures::TryStreamExt;

    use super::*;

    #[tokio::test]
    async fn a_joined_batch_leaves_in_batches_of_the_sessions_size() {
        let column: ArrayRef = Arc::new(Int32Array::from_iter_values(0..25));
        let joined = RecordBatch::try_from_iter([("x", column)]).unwrap();
        let schema = joined.schema();
        let input = futures::stream::iter([Ok(joined)]);
        let input = RecordBatchStreamAdapter::new(Arc::clone(&schema), input);
        let stream = PipelineStream::new(
            Intake::new(Box::pin(input), 10),
            Evaluator::new(Vec::new(), schema, &ExecutionPlanMetricsSet::new(), 0),
            Window::new(8, usize::MAX, false, &TaskContext::default(), 0),
            Stride::new(10, false),
            10,
        );
        let batches: Vec<_> = stream.try_collect().await.unwrap();
        let values = |it: &RecordBatch| it.column(0).as_primitive::<Int32Type>().values().to_vec();
        let values: Vec<_> = batches.iter().map(values).collect();
        assert_eq!(values, [0..10, 10..20, 20..25].map(Vec::from_iter));
    }
}
