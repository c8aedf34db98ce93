//! What both roles do before they serve.

use std::fmt::Display;
use std::io::Write;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use datafusion_flight_udf::{ErrorKind, RemoteFunctions};
use serde_json::json;
use server_flags::{HostPort, ServerFlags, parse_duration};
use tokio::net::TcpListener;

use crate::Result;

pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Startup {
    /// The name by which the rest of the cluster reaches this process [default: --listen's host]
    #[arg(long, env = "FLIGHT_UDF_ADVERTISE", value_name = "HOST")]
    advertise: Option<String>,

    /// How long to wait at the start for the server and the scheduler
    #[arg(
        long,
        env = "FLIGHT_UDF_STARTUP_TIMEOUT",
        value_name = "DURATION",
        default_value = "30s",
        value_parser = parse_duration
    )]
    startup_timeout: Duration,

    #[command(flatten)]
    servers: ServerFlags,
}

impl Startup {
    pub async fn connect(&self) -> Result<RemoteFunctions> {
        let servers = self.servers.servers()?;
        let connect = || {
            RemoteFunctions::builder()
                .servers(servers.clone())
                .connect()
        };
        Ok(self
            .wait_for(connect, |error| error.kind() == ErrorKind::Unavailable)
            .await?)
    }

    /// Repeats `attempt` while it fails in a way that passes, since a cluster starts in any order.
    pub async fn wait_for<T, E: Display, F: Future<Output = std::result::Result<T, E>>>(
        &self,
        attempt: impl Fn() -> F,
        passes: impl Fn(&E) -> bool,
    ) -> std::result::Result<T, E> {
        let (start, mut warned) = (Instant::now(), false);
        loop {
            match attempt().await {
                Err(error) if passes(&error) && start.elapsed() < self.startup_timeout => {
                    if !std::mem::replace(&mut warned, true) {
                        log::warn!("waiting up to {:?}: {error}", self.startup_timeout);
                    }
                    tokio::time::sleep(POLL_INTERVAL).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// The name to give out for a socket at `bound`. On a wildcard address it is the machine's.
    pub fn advertised_host(&self, listen: &HostPort, bound: SocketAddr) -> Result<String> {
        match &self.advertise {
            Some(host) => Ok(host.clone()),
            None if !bound.ip().is_unspecified() => Ok(listen.host.clone()),
            None => std::fs::read_to_string("/proc/sys/kernel/hostname")
                .map(|name| name.trim().to_owned())
                .map_err(|_| {
                    format!("--listen {listen} names no host: add --advertise HOST").into()
                }),
        }
    }
}

pub async fn bind(address: &HostPort) -> Result<TcpListener> {
    let bound = TcpListener::bind(address.to_string()).await;
    Ok(bound.map_err(|error| format!("cannot listen on {address}: {error}"))?)
}

/// The same line as `flight-udf serve` prints when it is ready.
pub fn announce(address: SocketAddr) {
    let line = json!({ "level": "info", "msg": "listening", "address": address });
    let _ = writeln!(std::io::stdout(), "{line}");
}
