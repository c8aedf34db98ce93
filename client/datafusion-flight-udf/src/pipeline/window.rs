//! How much a partition may have in flight, and its share of DataFusion's memory pool.

use std::time::Duration;

use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};

use super::stride::QUICK;

/// Of a limited pool, a node takes at most one part in this many, so that it does not starve a sort
/// or a join, which cannot do with less.
const PARTS_OF_POOL: usize = 4;
/// The window before any result has shown how large results are.
const FIRST_BATCHES: usize = 8;
/// Under a LIMIT, any row may be the last that is wanted, and rows may cost money. So a partition
/// starts with this many in flight, and then has at most as many as have been answered.
const FIRST_ROWS_UNDER_LIMIT: usize = 32;
/// While calls are quick, it may have this many times more.
const QUICK_GROWTH: usize = 8;
/// Batches that needed no call say nothing of what a call costs, and open the window only this far.
const MOST_ROWS_WITHOUT_CALLS: usize = 1024;
/// While calls take longer than this, it has no more rows in flight than one full batch.
const COSTLY: Duration = Duration::from_secs(1);

/// What a partition holds at one moment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Held {
    /// The batches whose calls are under way.
    pub batches: usize,
    pub rows: usize,
    /// The bytes of those batches, without their results.
    pub input_bytes: usize,
    /// The bytes that wait to be sent, or to be read by the next node.
    pub waiting_bytes: usize,
}

pub(super) struct Window {
    batches: usize,
    max_batches: usize,
    max_bytes: usize,
    /// What the function added to the latest batch: the guess for those in flight.
    result_bytes: usize,
    reservation: MemoryReservation,
    under_limit: bool,
    batch_size: usize,
    rows_answered: usize,
    /// Those of them whose batch needed a call.
    rows_with_calls: usize,
    /// How long the latest batch took that needed a call.
    last_call: Option<Duration>,
    most_rows: usize,
}

/// The most bytes that each of a node's `partitions` may take, if the pool has a limit.
pub(super) fn share_of_pool(context: &TaskContext, partitions: usize) -> Option<usize> {
    match context.memory_pool().memory_limit() {
        MemoryLimit::Finite(bytes) => Some(bytes / PARTS_OF_POOL / partitions.max(1)),
        MemoryLimit::Infinite | MemoryLimit::Unknown => None,
    }
}

impl Window {
    /// The window opens as results come, and show how large they are and that they are wanted.
    pub fn new(
        max_batches: usize,
        max_bytes: usize,
        under_limit: bool,
        context: &TaskContext,
        partition: usize,
    ) -> Self {
        let consumer = MemoryConsumer::new(format!("PipelineExec[{partition}]"));
        Self {
            batches: max_batches.min(if under_limit { 1 } else { FIRST_BATCHES }),
            max_batches,
            max_bytes,
            result_bytes: 0,
            reservation: consumer.register(context.memory_pool()),
            under_limit,
            batch_size: context.session_config().batch_size(),
            rows_answered: 0,
            rows_with_calls: 0,
            last_call: None,
            most_rows: if under_limit {
                FIRST_ROWS_UNDER_LIMIT
            } else {
                usize::MAX
            },
        }
    }

    pub fn is_under_limit(&self) -> bool {
        self.under_limit
    }

    /// The most rows that may be in flight.
    pub fn most_rows(&self) -> usize {
        self.most_rows
    }

    /// Whether another batch may go, which is taken to be as large as those in flight. The first
    /// always may, so a full pool slows a query and never fails it.
    pub fn make_room(&mut self, held: Held) -> bool {
        let bytes = self.bytes_in_flight(held);
        let Some(one_more) = bytes.checked_div(held.batches) else {
            return true;
        };
        held.batches < self.batches
            && held.rows + held.rows / held.batches <= self.most_rows
            && bytes < self.max_bytes
            && (self.reservation)
                .try_resize(bytes + one_more + held.waiting_bytes)
                .is_ok()
    }

    /// Tells the pool what is really held.
    pub fn reserve(&mut self, held: Held) {
        self.reservation
            .resize(self.bytes_in_flight(held) + held.waiting_bytes);
    }

    pub fn answered(&mut self, rows: usize, sent: usize, result_bytes: usize, took: Duration) {
        self.batches = (self.batches * 2).min(self.max_batches);
        self.result_bytes = result_bytes;
        self.rows_answered += rows;
        if sent > 0 {
            self.rows_with_calls += rows;
            self.last_call = Some(took);
        }
        if self.under_limit {
            let earned =
                (self.rows_answered.min(MOST_ROWS_WITHOUT_CALLS)).max(self.rows_with_calls);
            let rows = match self.last_call {
                Some(took) if took <= QUICK => self.rows_answered.saturating_mul(QUICK_GROWTH),
                Some(took) if took > COSTLY => earned.min(self.batch_size),
                _ => earned,
            };
            self.most_rows = rows.max(FIRST_ROWS_UNDER_LIMIT);
        }
    }

    fn bytes_in_flight(&self, held: Held) -> usize {
        held.input_bytes + held.batches * self.result_bytes
    }
}
