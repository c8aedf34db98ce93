//! Keeps a window of batches in flight, and emits their results and errors in the input's order.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, exec_err};
use futures::future::{self, BoxFuture};
use futures::{FutureExt, Stream};
use tokio::runtime::{Builder, Runtime};

use super::evaluator::Evaluator;
use super::intake::{Intake, bytes_of};
use super::stride::Stride;
use super::window::{Held, Window};
use crate::scope::{CallScope, Turn};
use crate::share::Sharing;

/// After this many batches in a row that needed no call, the next is tried without a thread. If it
/// does need one, its expressions are evaluated twice.
const HITS_BEFORE_INLINE: usize = 4;

/// An expression blocks its thread during a remote call. These threads are apart from the caller's
/// blocking pool, which reads its files, and they leave when idle.
static THREADS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_current_thread()
        .thread_name("flight-udf-pipeline")
        .thread_stack_size(8 << 20)
        .max_blocking_threads(2048)
        .build()
});

/// A batch with its results, and how long they took.
type Answer = Result<(RecordBatch, Duration)>;

/// One batch under way. Dropping it cancels its calls.
struct BatchInFlight {
    answer: BoxFuture<'static, Answer>,
    scope: Arc<CallScope>,
    rows: usize,
    input_bytes: usize,
    stride: usize,
}

fn evaluate_on_thread(
    batch: RecordBatch,
    evaluator: Arc<Evaluator>,
    scope: Arc<CallScope>,
) -> BoxFuture<'static, Answer> {
    let threads = match &*THREADS {
        Ok(threads) => threads,
        Err(error) => {
            let failure = exec_err!("could not start threads for remote calls: {error}");
            return future::ready(failure).boxed();
        }
    };
    let started = Instant::now();
    let task = threads.spawn_blocking(move || evaluator.evaluate(&batch, &scope));
    task.map(move |joined| {
        let batch = joined.map_err(|it| DataFusionError::ExecutionJoin(it.into()))??;
        Ok((batch, started.elapsed()))
    })
    .boxed()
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
    sharing: Option<Arc<Sharing>>,
    batches_started: u64,
    /// How many of the latest batches needed no call. `None` if the expressions are volatile, and so
    /// must not be evaluated twice.
    hits_in_a_row: Option<usize>,
}

impl PipelineStream {
    pub fn new(
        intake: Intake,
        evaluator: Evaluator,
        window: Window,
        stride: Stride,
        batch_size: usize,
        sharing: Option<Arc<Sharing>>,
    ) -> Self {
        Self {
            sharing,
            batches_started: 0,
            hits_in_a_row: (!evaluator.is_volatile()).then_some(0),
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
            rows: self.in_flight.iter().map(|it| it.rows).sum(),
            input_bytes: self.in_flight.iter().map(|it| it.input_bytes).sum(),
            waiting_bytes: self.intake.bytes() + self.leaving_bytes,
        }
    }

    /// Evaluates a batch here and now, if all its results are likely to be known, and are.
    fn evaluate_inline(&mut self, batch: &RecordBatch) -> Option<(RecordBatch, Arc<CallScope>)> {
        let hits = (self.hits_in_a_row.as_mut()).filter(|it| **it >= HITS_BEFORE_INLINE)?;
        let scope = CallScope::new(self.sharing.clone(), None);
        let answered = self.evaluator.evaluate(batch, &scope).ok();
        if answered.is_none() {
            *hits = 0;
        }
        Some((answered?, scope))
    }

    fn start(&mut self, batch: Result<RecordBatch>) -> BatchInFlight {
        self.batches_started += 1;
        let size = |batch: &RecordBatch| (batch.num_rows(), bytes_of(batch));
        let (rows, input_bytes) = batch.as_ref().map_or((0, 0), size);
        let inline = batch.as_ref().ok().and_then(|it| self.evaluate_inline(it));
        let (answer, scope) = match (batch, inline) {
            (_, Some((batch, scope))) => (future::ok((batch, Duration::ZERO)).boxed(), scope),
            (Err(error), None) => (future::err(error).boxed(), CallScope::new(None, None)),
            (Ok(batch), None) => {
                let turn = Turn {
                    stream: Arc::as_ptr(&self.evaluator).addr(),
                    batch: self.batches_started,
                    is_read_ahead: self.window.is_under_limit() && !self.in_flight.is_empty(),
                };
                let scope = CallScope::new(self.sharing.clone(), Some(turn));
                let evaluator = Arc::clone(&self.evaluator);
                (
                    evaluate_on_thread(batch, evaluator, Arc::clone(&scope)),
                    scope,
                )
            }
        };
        BatchInFlight {
            answer,
            scope,
            rows,
            input_bytes,
            stride: self.intake.stride,
        }
    }

    /// Sends what the window allows, and then takes the oldest batch's answer, if it has come.
    fn poll_answer(&mut self, cx: &mut Context) -> Poll<Option<Result<()>>> {
        self.intake.most_rows = self.window.most_rows();
        // A batch that had no thread is answered already, and is best passed on while it is in the cache.
        let is_answered = |batch: &BatchInFlight| batch.scope.turn().is_none();
        while !self.in_flight.front().is_some_and(is_answered) && self.window.make_room(self.held())
        {
            match self.intake.poll_next(cx, self.in_flight.is_empty()) {
                Poll::Ready(Some(batch)) => {
                    let started = self.start(batch);
                    self.in_flight.push_back(started);
                }
                Poll::Pending if self.in_flight.is_empty() => return Poll::Pending,
                Poll::Pending | Poll::Ready(None) => break,
            }
        }
        let Some(first) = self.in_flight.front_mut() else {
            return Poll::Ready(None);
        };
        let (batch, took) = match ready!(first.answer.poll_unpin(cx)) {
            Ok(answer) => answer,
            Err(error) => {
                self.in_flight.clear();
                self.intake.close();
                return Poll::Ready(Some(Err(error)));
            }
        };
        let (rows, bytes) = (batch.num_rows(), bytes_of(&batch));
        let (sent, shared) = (
            first.scope.stats().rows,
            self.evaluator.count_delivered(&first.scope),
        );
        (self.window).answered(rows, sent, bytes.saturating_sub(first.input_bytes), took);
        match shared > sent {
            true => self.stride.reset(),
            false => self.stride.answered(first.stride, took, bytes),
        }
        if let Some(hits) = &mut self.hits_in_a_row {
            *hits = if sent == 0 { *hits + 1 } else { 0 };
        }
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
    use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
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
            None,
        );
        let batches: Vec<_> = stream.try_collect().await.unwrap();
        let values = |it: &RecordBatch| it.column(0).as_primitive::<Int32Type>().values().to_vec();
        let values: Vec<_> = batches.iter().map(values).collect();
        assert_eq!(values, [0..10, 10..20, 20..25].map(Vec::from_iter));
    }
}
