//! Says whether a batch is worth keying. It reads no clock of its own.
//!
//! Sharing has an account of time. Keying a batch is paid from it. Each shared row pays in the time
//! that its call would have taken, and a small part of all the time spent in calls is paid in too. So
//! on distinct input sharing is tried now and then, at a bounded cost, and resumes if rows repeat.

use std::time::{Duration, Instant};

/// A query's first rows are always shared, since little is known yet.
const FIRST_ROWS: usize = 1 << 16;
/// The part of the calls' time that goes into trying again.
const TRIAL_SHARE: f64 = 0.01;
/// So that a long run of repeats does not pay for a long run of distinct rows.
const MOST_CREDIT: f64 = 0.005;
/// A function is always shared if a row's call takes this many times as long as its key, or this
/// many seconds: keying is then lost in the noise, and a row may cost money.
const SLOW_FACTOR: f64 = 40.0;
const SLOW_ROW: f64 = 100e-6;
/// While sharing is paused, a sample is looked at after every so many rows.
const ROWS_BETWEEN_SAMPLES: usize = 1 << 17;
pub(super) const SAMPLE_ROWS: usize = 1024;
/// The cost of a call is the mean over about this many rows.
const REMEMBERED_ROWS: f64 = (1 << 18) as f64;
/// A table that gives no hits may hold this many keys, and more in proportion if a row's call takes
/// longer than [`CHEAP_ROW`] seconds.
const IDLE_KEYS: f64 = (1 << 17) as f64;
const CHEAP_ROW: f64 = 200e-9;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Share,
    /// Count the repeats in a few rows, and ask [`Payoff::resumes`].
    Sample,
    Skip,
}

/// Times are in seconds.
#[derive(Debug, Default)]
pub(super) struct Payoff {
    /// The function may pay for its calls, which no clock shows.
    pub is_costly: bool,
    rows_seen: usize,
    rows_since_sample: usize,
    /// For one row.
    key_time: Option<f64>,
    credit: f64,
    last_batch_paid: bool,
    calls_in_flight: usize,
    clock: Option<Instant>,
    /// The time during which any call was in flight. Calls overlap and queue, so their own times
    /// would overstate what a row costs.
    busy_time: f64,
    rows_answered: f64,
}

impl Payoff {
    pub fn judge(&mut self, rows: usize, now: Instant) -> Verdict {
        self.advance(now);
        let is_early = self.rows_seen < FIRST_ROWS;
        self.rows_seen += rows;
        let Some((key, call)) = self.key_time.zip(self.call_time()) else {
            return Verdict::Share;
        };
        if is_early || self.is_costly || call >= SLOW_ROW.min(SLOW_FACTOR * key) {
            return Verdict::Share;
        }
        if self.last_batch_paid || self.credit > 0.0 {
            self.credit -= key * rows as f64;
            return Verdict::Share;
        }
        self.rows_since_sample += rows;
        if self.rows_since_sample < ROWS_BETWEEN_SAMPLES {
            return Verdict::Skip;
        }
        self.rows_since_sample = 0;
        Verdict::Sample
    }

    /// Whether a sample in which this fraction of the rows were repeats is reason to share again.
    pub fn resumes(&self, repeats: f64) -> bool {
        repeats >= 0.5 || self.pays(repeats)
    }

    /// Takes what keying a batch took, and how many of its rows needed no call.
    pub fn shared(&mut self, rows: usize, hits: usize, took: Duration) {
        let measured = took.as_secs_f64() / rows as f64;
        // A thread that was interrupted measures far too much.
        let smoothed = |known: f64| measured.min(1.5 * known);
        self.key_time = Some(self.key_time.map_or(measured, smoothed));
        self.last_batch_paid = self.pays(hits as f64 / rows as f64);
        self.pay_in(hits as f64 * self.call_time().unwrap_or(0.0));
    }

    pub fn call_started(&mut self, now: Instant) {
        self.advance(now);
        self.calls_in_flight += 1;
    }

    /// `rows` is 0 if the call failed.
    pub fn call_ended(&mut self, rows: usize, now: Instant) {
        self.advance(now);
        self.calls_in_flight -= 1;
        let kept = REMEMBERED_ROWS / (REMEMBERED_ROWS + rows as f64);
        self.rows_answered = (self.rows_answered + rows as f64) * kept;
        self.busy_time *= kept;
    }

    /// How many keys are worth keeping while sharing is paused, if none of them is asked for.
    pub fn idle_keys(&self) -> usize {
        (IDLE_KEYS * (self.call_time().unwrap_or(0.0) / CHEAP_ROW).max(1.0)) as usize
    }

    fn pays(&self, hit_rate: f64) -> bool {
        (self.key_time.zip(self.call_time())).is_some_and(|(key, call)| hit_rate * call > key)
    }

    /// For one row.
    fn call_time(&self) -> Option<f64> {
        (self.rows_answered > 0.0).then(|| self.busy_time / self.rows_answered)
    }

    fn advance(&mut self, now: Instant) {
        if let Some(before) = self.clock.replace(now)
            && self.calls_in_flight > 0
        {
            let passed = now.saturating_duration_since(before).as_secs_f64();
            self.busy_time += passed;
            self.pay_in(passed * TRIAL_SHARE);
        }
    }

    fn pay_in(&mut self, time: f64) {
        self.credit = (self.credit + time).min(MOST_CREDIT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: usize = 8192;
    const KEY_NANOS: u64 = 25;

    struct Query(Payoff, Instant);

    impl Query {
        fn new() -> Self {
            Self(Payoff::default(), Instant::now())
        }

        /// How many of the batches were shared.
        fn run(&mut self, batches: usize, call_nanos: u64, hit_rate: f64) -> usize {
            let Self(payoff, now) = self;
            let is_shared = |_: &usize| {
                let is_shared = match payoff.judge(ROWS, *now) {
                    Verdict::Share => true,
                    Verdict::Sample => payoff.resumes(hit_rate),
                    Verdict::Skip => false,
                };
                let hits = usize::from(is_shared) * (hit_rate * ROWS as f64) as usize;
                payoff.call_started(*now);
                *now += Duration::from_nanos(call_nanos * (ROWS - hits) as u64);
                payoff.call_ended(ROWS - hits, *now);
                if is_shared {
                    payoff.shared(ROWS, hits, Duration::from_nanos(KEY_NANOS * ROWS as u64));
                }
                is_shared
            };
            (0..batches).filter(is_shared).count()
        }
    }

    #[test]
    fn distinct_rows_cost_a_fortieth_at_most_whatever_the_function() {
        for call_nanos in [15, 100, 500, 999, 1001, 50_000] {
            let shared = Query::new().run(10_000, call_nanos, 0.0);
            let cost = (shared as u64 * KEY_NANOS) as f64 / (10_000 * call_nanos) as f64;
            assert!(shared > 50 && cost <= 0.025, "{call_nanos}: {shared}");
        }
    }

    #[test]
    fn a_slow_function_is_shared_even_with_no_hits() {
        assert_eq!(Query::new().run(1000, 2000, 0.0), 1000);
    }

    #[test]
    fn a_costly_function_is_shared_however_quick() {
        let mut query = Query::new();
        query.0.is_costly = true;
        assert_eq!(query.run(1000, 15, 0.0), 1000);
    }

    #[test]
    fn the_hit_rate_that_pays_depends_on_the_function() {
        assert_eq!(Query::new().run(1000, 300, 0.1), 1000);
        assert!(Query::new().run(1000, 50, 0.1) < 50);
    }

    #[test]
    fn it_follows_the_input_both_ways() {
        let mut query = Query::new();
        query.run(1000, 50, 0.0);
        assert!(query.run(1000, 50, 0.99) >= 1000 - ROWS_BETWEEN_SAMPLES / ROWS);
        assert!(query.run(1000, 50, 0.0) < 60);
    }

    #[test]
    fn a_function_that_turns_slow_is_shared_again() {
        let mut query = Query::new();
        query.run(1000, 50, 0.0);
        assert!(query.run(100, 1_000_000, 0.0) >= 99);
    }
}
