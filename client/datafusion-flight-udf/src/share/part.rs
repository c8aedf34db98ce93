//! The results of one call, which other batches may wait for.

use std::sync::Arc;

use tokio::sync::SetOnce;

use crate::call::Results;
use crate::columns::wire_size;
use crate::error::{Error, ErrorKind};
use crate::scope::Turn;

/// Roughly what an array and its bookkeeping take, whatever its length.
const OVERHEAD_BYTES: usize = 512;

pub(super) struct Part {
    pub rows: usize,
    /// The batch that makes the call, if it was read ahead of a LIMIT.
    read_ahead: Option<Turn>,
    /// The results with their size. An error's row counts within the part.
    outcome: SetOnce<Result<(Results, usize), Error>>,
}

impl Part {
    pub fn pending(rows: usize, read_ahead: Option<Turn>) -> Arc<Self> {
        Arc::new(Self {
            rows,
            read_ahead,
            outcome: SetOnce::new(),
        })
    }

    pub fn done(results: Results) -> Arc<Self> {
        let part = Self::pending(results.values.len(), None);
        part.settle(Ok(results));
        part
    }

    /// Only the first outcome counts.
    pub fn settle(&self, outcome: Result<Results, Error>) {
        _ = self.outcome.set(outcome.map(|results| {
            let bytes = wire_size(&results.values) + results.values.len() / 4;
            (results, bytes)
        }));
    }

    pub fn is_pending(&self) -> bool {
        !self.outcome.initialized()
    }

    pub fn results(&self) -> Option<&Results> {
        Some(&self.outcome.get()?.as_ref().ok()?.0)
    }

    pub fn error(&self) -> Option<&Error> {
        self.outcome.get()?.as_ref().err()
    }

    pub async fn settled(&self) {
        self.outcome.wait().await;
    }

    pub fn bytes(&self) -> usize {
        let done = self.outcome.get().and_then(|it| it.as_ref().ok());
        OVERHEAD_BYTES + done.map_or(0, |(_, bytes)| *bytes)
    }

    /// Whether the batch `waiter` may count on this part. With no `waiter`, it must be done already.
    ///
    /// Rows beyond a LIMIT may be slow or stuck, so no batch before them in their partition waits for them.
    pub fn serves(&self, waiter: Option<Turn>) -> bool {
        match (self.outcome.get(), waiter) {
            (Some(outcome), _) => outcome.is_ok(),
            (None, Some(waiter)) => self.read_ahead.is_none_or(|it| !waiter.precedes(it)),
            (None, None) => false,
        }
    }
}

/// The duty to settle a part. If it is dropped, as by a panic, the waiters make calls of their own.
pub(super) struct Claim {
    pub part: Arc<Part>,
    /// For each row of the part, the first row of the batch that has its arguments.
    pub rows: Vec<u32>,
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.part.is_pending() {
            let abandoned = Error::new(ErrorKind::Cancelled, "the call was abandoned");
            self.part.settle(Err(abandoned));
        }
    }
}
