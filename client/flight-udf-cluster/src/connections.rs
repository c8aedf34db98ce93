//! Keeps the connections on which an executor fetches shuffle files.
//!
//! Ballista has such a pool, but gives it only to its default engine.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use ballista_core::client::BallistaClient;
use ballista_core::client_pool::{BallistaClientPool, PooledClient};
use ballista_core::error::Result;
use ballista_core::extension::BallistaConfigGrpcEndpoint;
use ballista_core::utils::GrpcClientConfig;

const IDLE_TIME: Duration = Duration::from_secs(30);

type Peer = (String, u16, GrpcClientConfig);

/// The idle connections, the longest idle first.
#[derive(Clone, Default)]
pub struct Connections(Arc<Mutex<Vec<(Peer, BallistaClient, Instant)>>>);

impl Connections {
    /// The pool closes idle connections for as long as the process runs.
    pub fn start() -> Self {
        let connections = Self::default();
        let pool = connections.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(IDLE_TIME / 2).await;
                pool.evict_idle().await;
            }
        });
        connections
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(Peer, BallistaClient, Instant)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self, wanted: &Peer) -> Option<BallistaClient> {
        let mut idle = self.idle();
        let at = idle.iter().rposition(|(peer, ..)| peer == wanted)?;
        Some(idle.remove(at).1)
    }
}

#[async_trait]
impl BallistaClientPool for Connections {
    async fn acquire(
        &self,
        host: &str,
        port: u16,
        config: &GrpcClientConfig,
        endpoint: Option<Arc<BallistaConfigGrpcEndpoint>>,
    ) -> Result<PooledClient> {
        let peer = (host.to_owned(), port, config.clone());
        let client = match self.take(&peer) {
            Some(client) => client,
            None => {
                let connecting = BallistaClient::try_new(
                    host,
                    port,
                    config.max_message_size,
                    config.use_tls,
                    endpoint,
                    config.io_retries_times,
                    config.io_retry_wait_time_ms,
                    config.initial_connection_window_size,
                    config.initial_stream_window_size,
                );
                connecting.await?
            }
        };
        let pool = self.clone();
        let give_back = move |client| pool.idle().push((peer, client, Instant::now()));
        Ok(PooledClient::new(client, Box::new(give_back)))
    }

    async fn evict_idle(&self) {
        self.idle()
            .retain(|(.., since)| since.elapsed() < IDLE_TIME);
    }
}

impl fmt::Debug for Connections {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Connections")
    }
}
