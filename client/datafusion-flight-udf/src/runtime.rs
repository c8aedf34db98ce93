//! The private runtime that owns every connection, so that a caller may block on any thread.

use std::pin::{Pin, pin};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tokio::runtime::{self, Handle, Runtime, RuntimeFlavor};
use tokio::task::{JoinHandle, block_in_place, coop};

use crate::error::{Error, ErrorKind};

/// A worker thread waits this long before it hands its tasks to another, which costs more than a
/// fast call does.
const SHORT_WAIT: Duration = Duration::from_millis(1);

/// Never dropped, so no handle can drop a runtime in async code.
static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    runtime::Builder::new_multi_thread()
        .worker_threads((cores / 4).clamp(1, 4))
        .thread_name("flight-udf-io")
        .enable_all()
        .build()
});

fn handle() -> Result<&'static Handle, Error> {
    RUNTIME.as_ref().map(Runtime::handle).map_err(|error| {
        Error::new(
            ErrorKind::Internal,
            format!("cannot start the I/O threads: {error}"),
        )
    })
}

/// A task that ends with its owner.
#[derive(Debug)]
pub(crate) struct Task<T = ()>(JoinHandle<T>);

impl<T: Send + 'static> Task<T> {
    /// Only for code that already runs on the private runtime.
    pub fn spawn(future: impl Future<Output = T> + Send + 'static) -> Self {
        Self(tokio::spawn(future))
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Awaits `future` on the private runtime, from any executor.
pub(crate) async fn run<T: Send + 'static>(
    future: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    let mut task = Task(handle()?.spawn(future));
    (&mut task.0)
        .await
        .map_err(|error| Error::new(ErrorKind::Internal, error.to_string()))?
}

/// Polls `future` on this thread, with the private runtime's sockets and timers.
pub(crate) fn block_on<T>(future: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    // A LocalSet never runs on a worker, and `block_in_place` panics there.
    let on_worker = runtime::worker_index().is_some()
        && Handle::try_current().is_ok_and(|h| h.runtime_flavor() == RuntimeFlavor::MultiThread);
    let io = handle()?;
    // The calling task's budget is refilled by a scheduler that cannot run while we block it.
    let mut future = pin!(coop::unconstrained(future));
    let mut deadline = on_worker.then(|| Instant::now() + SHORT_WAIT);
    let mut hand_over = false;
    loop {
        let mut wait = || poll_until(io, future.as_mut(), deadline.take());
        let outcome = if hand_over {
            block_in_place(wait)
        } else {
            wait()
        };
        match outcome {
            Poll::Ready(result) => return result,
            Poll::Pending => hand_over = true,
        }
    }
}

fn poll_until<F: Future>(
    io: &Handle,
    mut future: Pin<&mut F>,
    deadline: Option<Instant>,
) -> Poll<F::Output> {
    let _entered = io.enter();
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Poll::Ready(output);
        }
        match deadline.map(|at| at.saturating_duration_since(Instant::now())) {
            None => thread::park(),
            Some(Duration::ZERO) => return Poll::Pending,
            Some(left) => thread::park_timeout(left),
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
