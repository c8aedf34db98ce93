//! Lets the code that evaluates an expression cancel, share and measure the remote calls inside it.
//!
//! DataFusion hands a scalar function nothing that belongs to the running query, so the scope
//! travels on the thread.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::counts::{CallCounts, FunctionCounts};
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::runtime;
use crate::share::Sharing;
use crate::sync::lock;

thread_local! {
    static CURRENT: RefCell<Option<Arc<CallScope>>> = const { RefCell::new(None) };
}

#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct CallStats {
    pub calls: usize,
    pub rows: usize,
    pub bytes_sent: usize,
    pub bytes_received: usize,
    pub waiting: Duration,
    /// For the calls of other batches.
    pub waiting_for_others: Duration,
    /// The reply said that the function may pay for its calls.
    pub is_costly: bool,
}

/// What one function gave a batch. It counts only once the batch is passed on.
pub(crate) struct Delivery {
    pub function: Arc<Definition>,
    pub counts: FunctionCounts,
    pub session: Option<CallCounts>,
}

impl Delivery {
    pub fn count_in_session(&self) {
        if let Some(session) = &self.session {
            session.add(&self.function.sql_name, &self.counts);
        }
    }
}

/// A batch's place in its partition.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Turn {
    /// Unique among the partitions that are running.
    pub stream: usize,
    pub batch: u64,
    /// Whether it was started behind another batch, under a LIMIT, and so may never be wanted.
    pub is_read_ahead: bool,
}

impl Turn {
    pub fn precedes(self, other: Self) -> bool {
        self.stream == other.stream && self.batch < other.batch
    }
}

/// The calls of one batch.
pub(crate) struct CallScope {
    pub sharing: Option<Arc<Sharing>>,
    turn: Option<Turn>,
    cancelled: watch::Sender<bool>,
    stats: Mutex<CallStats>,
    deliveries: Mutex<Vec<Delivery>>,
}

impl CallScope {
    /// A batch with no `turn` has no thread of its own. It may use the results that are there, and
    /// fails at once if it needs any other.
    pub fn new(sharing: Option<Arc<Sharing>>, turn: Option<Turn>) -> Arc<Self> {
        Arc::new(Self {
            sharing,
            turn,
            cancelled: watch::Sender::new(false),
            stats: Mutex::default(),
            deliveries: Mutex::default(),
        })
    }

    pub fn current() -> Option<Arc<Self>> {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Runs `work` with its remote calls in this scope. They block the thread.
    pub fn enter<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Arc<CallScope>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _restore = Restore(CURRENT.replace(Some(Arc::clone(self))));
        work()
    }

    pub fn turn(&self) -> Option<Turn> {
        self.turn
    }

    pub fn read_ahead(&self) -> Option<Turn> {
        self.turn.filter(|turn| turn.is_read_ahead)
    }

    /// Fails unless the batch may wait.
    pub fn require_thread(&self) -> Result<(), Error> {
        let refusal = || Error::new(ErrorKind::Cancelled, "the batch needs a thread of its own");
        self.turn.map(drop).ok_or_else(refusal)
    }

    /// Fails the calls that wait in this scope, and all later ones.
    pub fn cancel(&self) {
        self.cancelled.send_replace(true);
    }

    /// Blocks until `work` ends, or the scope is cancelled.
    pub fn block_on<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        self.require_thread()?;
        let mut cancelled = self.cancelled.subscribe();
        runtime::block_on(async {
            tokio::select! {
                biased;
                _ = cancelled.wait_for(|yes| *yes) => Err(Error::cancelled()),
                outcome = work => outcome,
            }
        })
    }

    /// Returns how long it took.
    pub fn wait_for_other_call(&self, ended: impl Future<Output = ()>) -> Result<Duration, Error> {
        let started = Instant::now();
        let outcome = self.block_on(async {
            ended.await;
            Ok(started.elapsed())
        });
        lock(&self.stats).waiting_for_others += started.elapsed();
        outcome
    }

    pub fn record(&self, call: CallStats) {
        let mut stats = lock(&self.stats);
        stats.calls += call.calls;
        stats.rows += call.rows;
        stats.bytes_sent += call.bytes_sent;
        stats.bytes_received += call.bytes_received;
        stats.waiting += call.waiting;
    }

    pub fn stats(&self) -> CallStats {
        *lock(&self.stats)
    }

    pub fn deliver(&self, delivery: Delivery) {
        lock(&self.deliveries).push(delivery);
    }

    pub fn take_deliveries(&self) -> Vec<Delivery> {
        std::mem::take(&mut lock(&self.deliveries))
    }
}
