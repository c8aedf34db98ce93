//! How many of the session's batches go into one call.
//!
//! For a cheap function, most of a call is its fixed cost. So while calls come back quickly, they
//! are made larger. A slow or wide function, for which a larger batch would lose more work to a
//! failure or meet a memory limit, keeps the session's batches.

use std::time::Duration;

/// A smaller batch size was chosen on purpose, and is kept.
const DEFAULT_BATCH_SIZE: usize = 8192;
const LONGEST: usize = 16;
pub(super) const QUICK: Duration = Duration::from_millis(40);
const SLOW: Duration = Duration::from_millis(250);
/// Quick calls in a row before the stride doubles: as many as a window holds.
const STREAK: usize = 32;
/// A batch with its results doubles only up to this.
const MOST_BYTES: usize = 2 << 20;

pub(super) struct Stride {
    batches: usize,
    longest: usize,
    streak: usize,
}

impl Stride {
    pub fn new(batch_size: usize, may_grow: bool) -> Self {
        let grows = may_grow && batch_size >= DEFAULT_BATCH_SIZE;
        Self {
            batches: 1,
            longest: if grows { LONGEST } else { 1 },
            streak: 0,
        }
    }

    pub fn batches(&self) -> usize {
        self.batches
    }

    /// For a batch whose results were mostly shared. Its speed says nothing about the function, and
    /// joining would only copy it.
    pub fn reset(&mut self) {
        (self.batches, self.streak) = (1, 0);
    }

    /// Takes the time and the size, results included, of a call that held about `batches`.
    pub fn answered(&mut self, batches: usize, took: Duration, bytes: usize) {
        if took > SLOW || bytes > MOST_BYTES {
            self.batches = 1;
        }
        if took > QUICK || 2 * bytes > MOST_BYTES {
            self.streak = 0;
        } else if batches == self.batches {
            self.streak += 1;
        }
        if self.streak == STREAK {
            self.streak = 0;
            self.batches = (2 * self.batches).min(self.longest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(mut stride: Stride, millis: u64, bytes_a_batch: usize) -> Stride {
        for _ in 0..1000 {
            let batches = stride.batches();
            stride.answered(
                batches,
                Duration::from_millis(millis),
                batches * bytes_a_batch,
            );
        }
        stride
    }

    #[test]
    fn only_quick_and_narrow_calls_grow() {
        assert_eq!(after(Stride::new(8192, true), 1, 65_536).batches(), 16);
        assert_eq!(after(Stride::new(8192, true), 1, 400_000).batches(), 4);
        assert_eq!(after(Stride::new(8192, true), 50, 65_536).batches(), 1);
        assert_eq!(after(Stride::new(8192, false), 1, 65_536).batches(), 1);
        assert_eq!(after(Stride::new(1024, true), 1, 65_536).batches(), 1);
    }

    #[test]
    fn a_function_that_turns_slow_gets_single_batches_again() {
        let grown = after(Stride::new(8192, true), 1, 65_536);
        assert_eq!(after(grown, 300, 65_536).batches(), 1);
    }
}
