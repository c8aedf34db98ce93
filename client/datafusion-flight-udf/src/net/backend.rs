//! A logical server: the replicas behind its addresses.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use futures::future::join_all;
use tokio::sync::{Notify, oneshot};
use tokio::time::{sleep, timeout};

use super::listing::{Functions, merge};
use super::replica::InFlight;
use super::{Address, Replica};
use crate::call::Pool;
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::runtime::Task;
use crate::server::Server;
use crate::sync::lock;

const TICK: Duration = Duration::from_millis(500);
const RESOLVE_INTERVAL: Duration = Duration::from_secs(5);
const RESOLVE_TIMEOUT: Duration = Duration::from_secs(15);

type Outcome = oneshot::Receiver<Result<(), Error>>;

pub(crate) struct Backend {
    pub server: Arc<Server>,
    pub pool: Pool,
    members: Mutex<Vec<Member>>,
    merged: Mutex<Functions>,
    changed: Arc<Notify>,
}

struct Member {
    replica: Arc<Replica>,
    _follower: Task,
}

impl Backend {
    /// Succeeds if any replica lists its functions. `changed` is told of each later change.
    pub async fn connect(server: Server, changed: Arc<Notify>) -> Result<Arc<Self>, Error> {
        let backend = Arc::new(Self {
            server: Arc::new(server),
            pool: Pool::default(),
            members: Mutex::default(),
            merged: Mutex::default(),
            changed,
        });
        let mut outcomes = Vec::new();
        let mut pending = Vec::new();
        for address in &backend.server.addresses {
            match backend.resolve(address).await {
                Ok(joined) => pending.extend(joined),
                Err(error) if error.kind() == ErrorKind::Config => return Err(error),
                Err(error) => outcomes.push(Err(error)),
            }
        }
        outcomes.extend(join_all(pending).await.into_iter().flatten());
        backend.any_success(outcomes)?;
        tokio::spawn(close_idle_streams(Arc::downgrade(&backend)));
        tokio::spawn(keep_resolving(Arc::downgrade(&backend)));
        Ok(backend)
    }

    /// Makes the members for an address what DNS says now.
    async fn resolve(&self, address: &Address) -> Result<Vec<Outcome>, Error> {
        let slow = |_| {
            Error::new(
                ErrorKind::Unavailable,
                format!("cannot find {address}: DNS does not answer"),
            )
        };
        let targets = timeout(RESOLVE_TIMEOUT, address.resolve())
            .await
            .map_err(slow)??;
        let mut members = lock(&self.members);
        let mut joined = Vec::new();
        for target in &targets {
            if members
                .iter()
                .all(|member| member.replica.target != *target)
            {
                let replica = Arc::new(Replica::new(
                    target.clone(),
                    self.server.clone(),
                    self.changed.clone(),
                )?);
                let (ready, outcome) = oneshot::channel();
                members.push(Member {
                    _follower: Task::spawn(replica.clone().follow(ready)),
                    replica,
                });
                joined.push(outcome);
            }
        }
        // Those that left stay until a successor can speak for the functions.
        let has_left = |replica: &Replica| {
            replica.target.address == *address && !targets.contains(&replica.target)
        };
        if members
            .iter()
            .any(|m| !has_left(&m.replica) && lock(&m.replica.listing).is_current)
        {
            let before = members.len();
            members.retain(|member| !has_left(&member.replica));
            if members.len() < before {
                self.changed.notify_one();
            }
        }
        Ok(joined)
    }

    fn any_success(&self, outcomes: Vec<Result<(), Error>>) -> Result<(), Error> {
        if outcomes.iter().any(Result::is_ok) {
            return Ok(());
        }
        let errors: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
        let telling = errors
            .iter()
            .map(Error::kind)
            .find(|kind| *kind != ErrorKind::Unavailable);
        let mut messages: Vec<_> = errors.iter().map(Error::to_string).collect();
        if messages.is_empty() {
            messages.push(format!("{} has no address", self.server));
        }
        Err(Error::new(
            telling.unwrap_or(ErrorKind::Unavailable),
            messages.join("; "),
        ))
    }

    pub fn replicas(&self) -> Vec<Arc<Replica>> {
        lock(&self.members)
            .iter()
            .map(|member| member.replica.clone())
            .collect()
    }

    pub async fn refresh(&self) -> Result<(), Error> {
        // A frozen replica would hold up every refresh, so those that are down are asked last.
        let (down, up): (Vec<_>, Vec<_>) = self.replicas().into_iter().partition(|r| r.is_down());
        let mut outcomes = join_all(up.iter().map(|replica| replica.list())).await;
        if !outcomes.iter().any(Result::is_ok) {
            outcomes.extend(join_all(down.iter().map(|replica| replica.list())).await);
        }
        self.any_success(outcomes)
    }

    /// Merges the replicas' listings. An unchanged function keeps its identity.
    pub fn functions(&self) -> Functions {
        let replicas = self.replicas();
        let mut merged = lock(&self.merged);
        let guards: Vec<_> = replicas
            .iter()
            .map(|replica| lock(&replica.listing))
            .collect();
        *merged = merge(
            &merged,
            &guards.iter().map(|guard| &**guard).collect::<Vec<_>>(),
        );
        merged.clone()
    }

    pub fn has_function(&self, sql_name: &str) -> bool {
        lock(&self.merged).contains_key(sql_name)
    }

    /// The best replica for a batch among those that are `eligible`.
    pub fn pick(
        &self,
        function: &Definition,
        eligible: impl Fn(&Arc<Replica>) -> bool,
    ) -> Option<InFlight> {
        // The lock is held until the load is counted, so that concurrent picks spread out.
        let members = lock(&self.members);
        let candidates = members
            .iter()
            .map(|member| &member.replica)
            .filter(|r| eligible(r));
        candidates
            .min_by_key(|replica| (replica.rank(function), fastrand::u32(..)))
            .map(Replica::start_batch)
    }

    /// Since when calls have found every replica down.
    pub fn outage_start(&self) -> Option<Instant> {
        let replicas = self.replicas();
        let all_down = replicas.iter().all(|replica| replica.is_down());
        replicas
            .iter()
            .filter_map(|replica| replica.failing_since())
            .max()
            .filter(|_| all_down)
    }

    pub fn message_limit(&self) -> usize {
        let members = lock(&self.members);
        let replicas = || members.iter().map(|member| &member.replica);
        let of_live = replicas()
            .filter(|r| !r.is_down())
            .map(|r| r.message_limit())
            .min();
        of_live
            .or_else(|| replicas().map(|r| r.message_limit()).min())
            .unwrap_or_default()
    }
}

async fn close_idle_streams(backend: Weak<Backend>) {
    loop {
        sleep(TICK).await;
        let Some(backend) = backend.upgrade() else {
            return;
        };
        let merged = lock(&backend.merged);
        backend.pool.close_idle(|function| {
            merged
                .get(&function.sql_name)
                .is_some_and(|f| **f == *function)
        });
    }
}

async fn keep_resolving(backend: Weak<Backend>) {
    let mut resolved = Instant::now();
    loop {
        sleep(2 * TICK).await;
        let Some(backend) = backend.upgrade() else {
            return;
        };
        if resolved.elapsed() >= RESOLVE_INTERVAL || backend.replicas().iter().all(|r| r.is_down())
        {
            for address in &backend.server.addresses {
                if let Err(error) = backend.resolve(address).await {
                    log::debug!("{error}");
                }
            }
            resolved = Instant::now();
        }
    }
}
