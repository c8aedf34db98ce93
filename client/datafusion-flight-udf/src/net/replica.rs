//! One process of a logical server.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow_flight::FlightDescriptor;
use arrow_flight::flight_service_client::FlightServiceClient;
use tokio::sync::Notify;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::Channel;
use tonic::{Request, Status};

use super::Failure;
use super::address::Target;
use super::listing::Listing;
use crate::definition::Definition;
use crate::error::Error;
use crate::server::Server;
use crate::sync::lock;

/// gRPC's usual limit, assumed of a server that does not state its own.
const DEFAULT_MESSAGE_LIMIT: usize = 4 << 20;
/// The largest reply message that is read, unless the server states a larger limit.
const REPLY_LIMIT: usize = 256 << 20;
/// How long a replica that lacked a version is asked for it last.
const LACK_MEMORY: Duration = Duration::from_secs(1);

pub(crate) struct Replica {
    pub name: String,
    pub(super) target: Target,
    pub(super) server: Arc<Server>,
    pub(super) listing: Mutex<Listing>,
    /// Held while listing, so that an old list never overwrites a newer one.
    pub(super) listing_turn: tokio::sync::Mutex<()>,
    pub(super) changed: Arc<Notify>,
    /// Zero until the server states it.
    pub(super) message_limit: AtomicUsize,
    channel: Channel,
    authorization: Option<MetadataValue<Ascii>>,
    load: AtomicUsize,
    slow_batches: AtomicUsize,
    health: Mutex<Health>,
    has_answered: AtomicBool,
    lacks: Mutex<HashMap<String, Instant>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Untried,
    Up,
    /// Since when calls have been failing, if any has.
    Down(Option<Instant>),
}

/// Counts one batch against a replica while it lives.
pub(crate) struct InFlight(pub Arc<Replica>);

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.load.fetch_sub(1, Relaxed);
    }
}

/// Counts one batch that a replica has held for long, while it lives.
pub(crate) struct SlowBatch<'a>(&'a Replica);

impl Drop for SlowBatch<'_> {
    fn drop(&mut self) {
        self.0.slow_batches.fetch_sub(1, Relaxed);
    }
}

impl Replica {
    pub(super) fn new(
        target: Target,
        server: Arc<Server>,
        changed: Arc<Notify>,
    ) -> Result<Self, Error> {
        let authorization = server.token.as_deref().map(bearer).transpose()?;
        Ok(Self {
            name: target.to_string(),
            channel: target.endpoint(&server)?.connect_lazy(),
            target,
            server,
            changed,
            authorization,
            listing: Mutex::default(),
            listing_turn: tokio::sync::Mutex::default(),
            message_limit: AtomicUsize::new(0),
            load: AtomicUsize::new(0),
            slow_batches: AtomicUsize::new(0),
            health: Mutex::new(Health::Untried),
            has_answered: AtomicBool::new(false),
            lacks: Mutex::default(),
        })
    }

    pub fn client(&self) -> FlightServiceClient<Channel> {
        FlightServiceClient::new(self.channel.clone()).max_decoding_message_size(self.reply_limit())
    }

    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(authorization) = &self.authorization {
            request
                .metadata_mut()
                .insert("authorization", authorization.clone());
        }
        request
    }

    pub fn failure(&self, status: &Status) -> Failure {
        Failure::from_status(status, &self.name)
    }

    pub fn stated_limit(&self) -> Option<usize> {
        Some(self.message_limit.load(Relaxed)).filter(|limit| *limit > 0)
    }

    pub fn message_limit(&self) -> usize {
        self.stated_limit().unwrap_or(DEFAULT_MESSAGE_LIMIT)
    }

    pub fn reply_limit(&self) -> usize {
        REPLY_LIMIT.max(self.message_limit())
    }

    /// Asks for something that no UDF server has. The refusal proves that it is alive, and a
    /// Python server gives it even while a function holds the interpreter.
    pub async fn probe(&self, patience: Duration) -> Result<(), Failure> {
        let request = self.request(FlightDescriptor::default());
        match tokio::time::timeout(patience, self.client().poll_flight_info(request)).await {
            Err(_) => return Err(Failure::silence(&self.name, patience)),
            Ok(Err(status)) => {
                let failure = self.failure(&status);
                if failure.is_outage() {
                    return Err(failure.before_sending());
                }
            }
            Ok(Ok(_)) => {}
        }
        self.mark_up();
        Ok(())
    }

    pub fn is_down(&self) -> bool {
        matches!(*lock(&self.health), Health::Down(_))
    }

    pub(super) fn failing_since(&self) -> Option<Instant> {
        match *lock(&self.health) {
            Health::Down(since) => since,
            _ => None,
        }
    }

    /// An address that never has, such as the IPv6 half of `localhost`, is not worth waiting for.
    pub fn has_answered(&self) -> bool {
        self.has_answered.load(Relaxed)
    }

    pub(super) fn mark_up(&self) {
        self.has_answered.store(true, Relaxed);
        if let Health::Down(_) = std::mem::replace(&mut *lock(&self.health), Health::Up) {
            log::info!("the server at {} is back", self.name);
        }
    }

    /// `call_failed` is when a call, rather than the watcher, met the outage.
    pub fn mark_down(&self, why: &Error, call_failed: Option<Instant>) {
        let mut health = lock(&self.health);
        let earlier = match *health {
            Health::Down(since) => since,
            Health::Untried => None,
            Health::Up => {
                log::warn!("{why}");
                None
            }
        };
        *health = Health::Down(earlier.or(call_failed));
    }

    pub fn mark_lacking(&self, function: &Definition) {
        let mut lacks = lock(&self.lacks);
        lacks.retain(|_, noted| noted.elapsed() < LACK_MEMORY);
        lacks.insert(function.sql_name.clone(), Instant::now());
    }

    /// The replica with the lowest rank gets the next batch.
    pub(super) fn rank(&self, function: &Definition) -> (bool, bool, usize) {
        let lacks = match function.version {
            Some(_) => lock(&self.lacks)
                .get(&function.sql_name)
                .is_some_and(|at| at.elapsed() < LACK_MEMORY),
            // A plain server's refusal cannot be told from a function's error.
            None => !lock(&self.listing)
                .functions
                .contains_key(&function.sql_name),
        };
        (self.is_down(), lacks, self.load.load(Relaxed))
    }

    pub fn note_slow_batch(&self) -> SlowBatch<'_> {
        self.slow_batches.fetch_add(1, Relaxed);
        SlowBatch(self)
    }

    pub fn has_slow_batches(&self) -> bool {
        self.slow_batches.load(Relaxed) > 0
    }

    pub(super) fn start_batch(self: &Arc<Self>) -> InFlight {
        self.load.fetch_add(1, Relaxed);
        InFlight(self.clone())
    }
}

fn bearer(token: &str) -> Result<MetadataValue<Ascii>, Error> {
    // A token is often read from a file, with what an editor added.
    let token = token.trim_start_matches('\u{feff}').trim();
    let value = format!("Bearer {token}")
        .parse::<MetadataValue<Ascii>>()
        .ok();
    let mut value = value
        .filter(|_| token.is_ascii())
        .ok_or_else(|| Error::config("the token must be printable ASCII on one line"))?;
    value.set_sensitive(true);
    Ok(value)
}
