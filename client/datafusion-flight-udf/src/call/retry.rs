//! Chooses a replica for a batch, and repeats the batch where that is safe.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::exchange::StreamReuse;
use super::request::Request;
use super::{Function, Progress, Results};
use crate::error::{Error, ErrorKind};
use crate::net::{Failure, Replica, Retry};
use crate::scope::CallStats;
use crate::sync::lock;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// What a replica that is down gets to answer in, even when the budget is spent.
const SHORTEST_PROBE: Duration = Duration::from_secs(1);
/// How often one batch gets a new budget. Each time its rows are paid for again, and it may be the
/// batch itself that brings the server down.
const MOST_RENEWALS: usize = 3;

fn holds(replicas: &[Arc<Replica>], replica: &Arc<Replica>) -> bool {
    replicas.iter().any(|other| Arc::ptr_eq(other, replica))
}

impl Function {
    pub(super) async fn send_with_retries(
        &self,
        request: &Request<'_>,
        stats: &mut CallStats,
        progress: Progress<'_>,
    ) -> Result<Results, Error> {
        let (backend, function) = (&self.backend, &self.definition);
        let server = &backend.server;
        let _permit = backend.pool.busy.acquire().await;
        let (mut lacking, mut tried) = (Vec::new(), Vec::new());
        let mut failing_since: Option<Instant> = None;
        let (mut pause, mut renewals) = (FIRST_PAUSE, 0);
        // The budget runs from the start of an outage, so batches that meet it later wait less.
        let budget_left = |since: Option<Instant>| {
            let since = since.into_iter().chain(backend.outage_start()).min();
            server
                .retry_budget
                .saturating_sub(since.map_or(Duration::ZERO, |at| at.elapsed()))
        };
        loop {
            let untried = backend.pick(function, |r| !r.is_down() && !holds(&tried, r));
            let Some(in_flight) = untried
                .or_else(|| backend.pick(function, |r| r.has_answered() && !holds(&lacking, r)))
            else {
                return Err(self.lacked_by(&lacking));
            };
            let replica = in_flight.0.clone();
            let started = Instant::now();
            let attempt = async {
                if replica.is_down() {
                    let patience = budget_left(failing_since).max(SHORTEST_PROBE);
                    replica.probe(patience.min(server.connect_timeout)).await?;
                }
                self.attempt(&replica, request, stats, progress).await
            };
            let failure = match attempt.await {
                Ok(answer) => return Ok(answer),
                Err(failure) => failure,
            };
            drop(in_flight);
            if !holds(&tried, &replica) {
                tried.push(replica.clone());
            }

            // The time that it took to notice a frozen server counts against the budget.
            let was_frozen = failure.error.to_string().contains("keep-alive timed out");
            let silence = if was_frozen {
                server.keepalive.min(started.elapsed())
            } else {
                Duration::ZERO
            };
            let failed_at = Instant::now() - silence;
            // A slow batch can outlast the budget between two outages, and the second is a new one.
            let ran_for = failed_at.saturating_duration_since(started);
            if failure.retry == Retry::UnlessVolatile
                && ran_for > server.retry_budget
                && renewals < MOST_RENEWALS
                && failing_since.take().is_some()
            {
                (pause, renewals) = (FIRST_PAUSE, renewals + 1);
            }
            // The server is full of our own slow batches, and will have room when they are done.
            if failure.error.kind() == ErrorKind::Overloaded && replica.has_slow_batches() {
                failing_since = None;
            }
            if failure.is_outage() {
                replica.mark_down(&failure.error, Some(failed_at));
            }
            match failure.retry {
                Retry::Never => return Err(failure.error),
                Retry::UnlessVolatile if function.is_volatile() => {
                    let reason = "the batch may have run, and is not repeated because the function is volatile";
                    return Err(Error::new(
                        failure.error.kind(),
                        format!("{}; {reason}", failure.error),
                    ));
                }
                Retry::OnAnotherReplica => {
                    replica.mark_lacking(function);
                    lacking.push(replica);
                    continue;
                }
                Retry::Always | Retry::UnlessVolatile => failing_since.get_or_insert(failed_at),
            };
            if backend
                .replicas()
                .iter()
                .any(|r| !r.is_down() && !holds(&tried, r))
            {
                continue;
            }
            let left = budget_left(failing_since);
            if left.is_zero() {
                return Err(self.gave_up(&failure.error, &lacking));
            }
            tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0).min(left)).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    async fn attempt(
        &self,
        replica: &Arc<Replica>,
        request: &Request<'_>,
        stats: &mut CallStats,
        progress: Progress<'_>,
    ) -> Result<Results, Failure> {
        let pool = &self.backend.pool;
        let test_again = |_: &Error| *lock(&self.reuse) = StreamReuse::Untested;
        let mut stream = pool
            .take(replica, &self.definition, request.batch.schema_ref())
            .inspect_err(test_again)?;
        let call = stream.call(request, &self.reuse, stats, progress);
        let answer = match self.backend.server.call_timeout {
            None => call.await?,
            Some(limit) => tokio::time::timeout(limit, call).await.map_err(|_| {
                let message = format!(
                    "no answer from the server at {} within the call timeout of {limit:?}",
                    replica.name
                );
                Error::new(ErrorKind::Timeout, message)
            })??,
        };
        pool.give_back(stream).inspect_err(test_again)?;
        Ok(answer)
    }

    fn lacked_by(&self, replicas: &[Arc<Replica>]) -> Error {
        let servers = replicas
            .iter()
            .map(|replica| replica.name.as_str())
            .collect::<Vec<_>>()
            .join(", ");
        match &self.definition.version {
            Some(version) => Error::new(
                ErrorKind::UnknownVersion,
                format!(
                    "version {version}, which the query was planned on, is not on the server at {servers}"
                ),
            ),
            None => Error::new(
                ErrorKind::UnknownFunction,
                format!("it is not on the server at {servers}"),
            ),
        }
    }

    fn gave_up(&self, last: &Error, lacking: &[Arc<Replica>]) -> Error {
        let mut message = format!(
            "{last}; the retry budget of {:?} is spent",
            self.backend.server.retry_budget
        );
        if !lacking.is_empty() {
            message = format!("{message}, and {}", self.lacked_by(lacking));
        }
        Error::new(last.kind(), message)
    }
}
