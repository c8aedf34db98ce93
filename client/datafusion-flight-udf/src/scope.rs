//! Lets the code that evaluates an expression cancel and measure the remote calls inside it.
//!
//! DataFusion hands a scalar function nothing that belongs to the running query, so the scope
//! travels on the thread.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::watch;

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
}

#[derive(Debug)]
pub(crate) struct CallScope {
    cancelled: watch::Sender<bool>,
    stats: Mutex<CallStats>,
}

impl CallScope {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            cancelled: watch::Sender::new(false),
            stats: Mutex::default(),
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

    /// Fails the calls that wait in this scope, and all later ones.
    pub fn cancel(&self) {
        self.cancelled.send_replace(true);
    }

    pub async fn cancelled(&self) {
        // The sender is ours, so the wait cannot fail.
        let _ = self.cancelled.subscribe().wait_for(|yes| *yes).await;
    }

    pub fn record(&self, call: CallStats) {
        let mut stats = lock(&self.stats);
        stats.calls += call.calls;
        stats.rows += call.rows;
        stats.bytes_sent += call.bytes_sent;
        stats.bytes_received += call.bytes_received;
        stats.waiting += call.waiting;
    }

    /// What was recorded since the last take.
    pub fn take_stats(&self) -> CallStats {
        std::mem::take(&mut lock(&self.stats))
    }
}
