//! The functions of all the servers of one handle, and the sessions that follow them.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use datafusion::execution::SessionState;
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::SessionContext;
use futures::future::{join_all, try_join_all};
use parking_lot::RwLock;
use tokio::sync::Notify;

use crate::call::Function;
use crate::error::{Error, ErrorKind};
use crate::net::Backend;
use crate::plan::{rules, session};
use crate::server::Server;
use crate::snapshot::Snapshot;
use crate::sync::{lock, write_session};
use crate::udf::{Origin, RemoteUdf};

pub(crate) struct Catalog {
    pub backends: Vec<Arc<Backend>>,
    pipelining: bool,
    snapshot: Mutex<Arc<Snapshot>>,
    /// Held throughout an update, so that sessions get snapshots in order.
    sessions: Mutex<Vec<Weak<RwLock<SessionState>>>>,
    warnings: Mutex<HashSet<String>>,
    changed: Arc<Notify>,
}

impl Catalog {
    pub async fn connect(servers: Vec<Server>, pipelining: bool) -> Result<Arc<Self>, Error> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let changed = Arc::new(Notify::new());
        let connecting = servers
            .into_iter()
            .map(|server| Backend::connect(server, changed.clone()));
        let catalog = Arc::new(Self {
            backends: try_join_all(connecting).await?,
            pipelining,
            snapshot: Mutex::new(Arc::new(Snapshot {
                catalog: NEXT_ID.fetch_add(1, Ordering::Relaxed),
                generation: 0,
                udfs: BTreeMap::new(),
            })),
            sessions: Mutex::default(),
            warnings: Mutex::default(),
            changed: changed.clone(),
        });
        catalog.publish()?;
        tokio::spawn(publish_changes(Arc::downgrade(&catalog), changed));
        Ok(catalog)
    }

    pub async fn refresh(self: Arc<Self>) -> Result<(), Error> {
        let listed = join_all(self.backends.iter().map(|backend| backend.refresh())).await;
        self.publish_off_thread()
            .await
            .and(listed.into_iter().collect())
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        lock(&self.snapshot).clone()
    }

    pub fn register(self: &Arc<Self>, state: &mut SessionState) {
        rules::install(state, self.pipelining);
        self.update(state, &self.snapshot());
    }

    fn update(self: &Arc<Self>, state: &mut SessionState, snapshot: &Arc<Snapshot>) {
        for warning in session::update(state, snapshot, self.clone()) {
            self.warn_once(warning);
        }
    }

    pub fn attach(self: &Arc<Self>, ctx: &SessionContext) -> Result<(), Error> {
        let mut sessions = lock(&self.sessions);
        let shared = ctx.state_ref();
        let mut state = write_session(&shared);
        if let Some(conflict) = session::find_conflict(&state, &self.snapshot()) {
            return Err(conflict);
        }
        self.register(&mut state);
        let weak = Arc::downgrade(&shared);
        sessions.retain(|known| known.strong_count() > 0 && !known.ptr_eq(&weak));
        sessions.push(weak);
        Ok(())
    }

    fn warn_once(&self, warning: String) {
        let mut given = lock(&self.warnings);
        if !given.contains(&warning) {
            log::warn!("{warning}");
            given.insert(warning);
        }
    }

    /// A session's lock can be held across a remote call, so the I/O threads must not wait for it.
    async fn publish_off_thread(self: Arc<Self>) -> Result<(), Error> {
        let published = tokio::task::spawn_blocking(move || self.publish()).await;
        published.map_err(|error| Error::new(ErrorKind::Internal, error.to_string()))?
    }

    /// Updates the snapshot and the sessions. A name on two servers stays with the one that had it,
    /// and is reported once everything else is in place.
    fn publish(self: &Arc<Self>) -> Result<(), Error> {
        let sessions = lock(&self.sessions);
        let old = self.snapshot();
        let origin = Origin {
            catalog: old.catalog,
            generation: old.generation + 1,
        };
        let mut udfs = BTreeMap::<String, Arc<ScalarUDF>>::new();
        let mut outcome = Ok(());
        for backend in &self.backends {
            for (name, definition) in backend.functions() {
                let here = |udf: &&Arc<ScalarUDF>| {
                    function_of(udf).is_some_and(|f| Arc::ptr_eq(&f.backend, backend))
                };
                let before = old.udfs.get(&name).filter(here);
                if let Some(rival) = udfs.get(&name).and_then(function_of) {
                    outcome = outcome.and(Err(session::conflict(
                        &name,
                        &rival.backend.server,
                        &backend.server,
                    )));
                    if before.is_none() {
                        continue;
                    }
                }
                let unchanged = before
                    .filter(|udf| function_of(udf).is_some_and(|f| f.definition == definition));
                let udf = unchanged.cloned().unwrap_or_else(|| {
                    let function = Function::new(definition, backend.clone());
                    Arc::new(ScalarUDF::new_from_impl(RemoteUdf::new(
                        function,
                        Some(origin),
                    )))
                });
                udfs.insert(name, udf);
            }
        }
        if udfs != old.udfs {
            let snapshot = Arc::new(Snapshot {
                catalog: origin.catalog,
                generation: origin.generation,
                udfs,
            });
            *lock(&self.snapshot) = snapshot.clone();
            for state in sessions.iter().filter_map(Weak::upgrade) {
                self.update(&mut write_session(&state), &snapshot);
            }
        }
        outcome
    }
}

fn function_of(udf: &Arc<ScalarUDF>) -> Option<&Function> {
    RemoteUdf::of(udf).map(|remote| &*remote.function)
}

async fn publish_changes(catalog: Weak<Catalog>, changed: Arc<Notify>) {
    loop {
        changed.notified().await;
        let Some(catalog) = catalog.upgrade() else {
            return;
        };
        if let Err(error) = catalog.clone().publish_off_thread().await {
            catalog.warn_once(error.to_string());
        }
    }
}

impl Drop for Catalog {
    /// Wakes [`publish_changes`], which then ends.
    fn drop(&mut self) {
        self.changed.notify_one();
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries(self.backends.iter().map(|backend| &backend.server))
            .finish()
    }
}
