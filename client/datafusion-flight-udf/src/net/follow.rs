//! Keeps one replica's listing and health current.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use arrow_flight::{Action, Criteria};
use serde::Deserialize;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tonic::{Status, Streaming};

use super::listing::Functions;
use super::{Failure, Replica, Retry};
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::sync::lock;

const POLL_INTERVAL: Duration = Duration::from_millis(500);
const LIST_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_LISTED: usize = 1_000_000;

type Changes = Streaming<arrow_flight::Result>;
pub(super) type Ready = oneshot::Sender<Result<(), Error>>;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Change {
    max_message_bytes: usize,
}

impl Replica {
    /// Runs until it is dropped. `ready` gets the outcome of the first listing.
    pub(super) async fn follow(self: Arc<Self>, ready: Ready) {
        let keep_listed = async {
            let mut ready = Some(ready);
            loop {
                if let Err(error) = self.watch_or_poll(&mut ready).await {
                    let was_current = std::mem::take(&mut lock(&self.listing).is_current);
                    if error.kind() == ErrorKind::Unavailable {
                        self.mark_down(&error, None);
                    } else if was_current {
                        log::warn!("cannot list the functions of {}: {error}", self.name);
                    }
                    if was_current {
                        self.changed.notify_one();
                    }
                    ready.take().map(|ready| ready.send(Err(error)));
                }
                sleep(Duration::from_millis(fastrand::u64(100..400))).await;
            }
        };
        // A call can lose its stream while the watch goes on.
        let take_back = async {
            loop {
                sleep(POLL_INTERVAL).await;
                if self.is_down() && lock(&self.listing).is_current {
                    _ = self.probe(self.server.connect_timeout).await;
                }
            }
        };
        tokio::join!(keep_listed, take_back);
    }

    async fn watch_or_poll(&self, ready: &mut Option<Ready>) -> Result<(), Error> {
        self.list().await?;
        let is_plain = lock(&self.listing)
            .functions
            .values()
            .any(|function| function.is_plain());
        let changes = if is_plain { None } else { self.watch().await? };
        ready.take().map(|ready| ready.send(Ok(())));
        let Some(mut changes) = changes else {
            loop {
                sleep(POLL_INTERVAL).await;
                self.list().await?;
            }
        };
        loop {
            self.list().await?;
            if changes
                .message()
                .await
                .map_err(|status| self.failure(&status).error)?
                .is_none()
            {
                return Ok(());
            }
        }
    }

    /// `None` if the server has no such action.
    async fn watch(&self) -> Result<Option<Changes>, Error> {
        let open = async {
            let request = self.request(Action::new("flight_udf.watch", ""));
            let mut changes = self.client().do_action(request).await?.into_inner();
            Ok((changes.message().await?, changes))
        };
        match timeout(self.server.keepalive, open).await {
            Ok(Ok((Some(first), changes))) => {
                Ok(serde_json::from_slice(&first.body)
                    .ok()
                    .map(|change: Change| {
                        self.message_limit
                            .store(change.max_message_bytes.min(i32::MAX as usize), Relaxed);
                        changes
                    }))
            }
            Ok(Err(status)) => match self.failure(&status) {
                failure if failure.is_outage() || failure.error.kind() == ErrorKind::Overloaded => {
                    Err(failure.error)
                }
                _ => Ok(None),
            },
            Ok(Ok((None, _))) | Err(_) => Ok(None),
        }
    }

    pub(super) async fn list(&self) -> Result<(), Error> {
        let _turn = self.listing_turn.lock().await;
        let started = Instant::now();
        // gRPC's C++ servers hang up on a client whose pings are all that they have answered lately.
        let chatter = async {
            while started.elapsed() < LIST_TIMEOUT {
                sleep(POLL_INTERVAL).await;
                _ = self.probe(POLL_INTERVAL).await;
            }
        };
        let (functions, faults) = tokio::select! {
            listed = self.read_listing() => listed?,
            () = chatter => return Err(Failure::silence(&self.name, LIST_TIMEOUT).error),
        };
        self.mark_up();
        let mut listing = lock(&self.listing);
        for fault in faults.difference(&listing.faults) {
            log::warn!("left out a function of {}: {fault}", self.name);
        }
        listing.faults = faults;
        if listing.replace(functions) {
            self.changed.notify_one();
        }
        Ok(())
    }

    fn listing_error(&self, status: &Status) -> Error {
        let Failure { error, retry } = self.failure(status);
        if error.kind() == ErrorKind::Function {
            let message = format!(
                "the server at {} cannot list its functions: {error}",
                self.name
            );
            return Error::new(ErrorKind::Internal, message);
        }
        // A server that dislikes the handshake just hangs up.
        if retry == Retry::UnlessVolatile && !self.has_answered() {
            let question =
                "is it an Arrow Flight server, and does it want TLS or a client certificate?";
            return Error::new(error.kind(), format!("{error} ({question})"));
        }
        error
    }

    async fn read_listing(&self) -> Result<(Functions, HashSet<String>), Error> {
        let failed = |status| self.listing_error(&status);
        let request = self.request(Criteria::default());
        let mut entries = self
            .client()
            .list_flights(request)
            .await
            .map_err(failed)?
            .into_inner();
        let (mut functions, mut faults) = (Functions::new(), HashSet::new());
        for _ in 0..=MAX_LISTED {
            let Some(info) = entries.message().await.map_err(failed)? else {
                return Ok((functions, faults));
            };
            match Definition::read(&info, &self.server.prefix, self.server.plain_volatility) {
                Ok(Some(function)) => {
                    _ = functions.insert(function.sql_name.clone(), Arc::new(function))
                }
                Ok(None) => {}
                Err(fault) => _ = faults.insert(fault),
            }
        }
        Err(Error::new(
            ErrorKind::Limit,
            format!("{} lists more than {MAX_LISTED} functions", self.name),
        ))
    }
}
