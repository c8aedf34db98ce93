use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};
use std::str::FromStr;

use tonic::transport::Endpoint;

use crate::error::{Error, ErrorKind, with_causes};
use crate::server::{Server, Tls};

/// Large enough that one stream fills a fast, long link.
const STREAM_WINDOW: u32 = 16 << 20;
const CONNECTION_WINDOW: u32 = 256 << 20;
const MAX_FRAME: u32 = 1 << 20;
/// A status travels in a header, and other servers do not cut theirs.
const MAX_HEADERS: u32 = 2 << 20;

/// An address as the user gave it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Address {
    Tcp { host: String, port: u16, tls: bool },
    Unix(String),
}

/// One of the places that an address stands for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Target {
    pub address: Address,
    socket: Option<SocketAddr>,
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        parse(text).ok_or_else(|| {
            Error::config(format!(
                "{text:?} is not a server's address: write HOST:PORT or unix:PATH"
            ))
        })
    }
}

fn parse(text: &str) -> Option<Address> {
    if let Some(path) = text
        .strip_prefix("unix:")
        .or_else(|| text.strip_prefix("grpc+unix:"))
    {
        let path = path.strip_prefix("//").unwrap_or(path);
        return (!path.is_empty()).then(|| Address::Unix(path.to_owned()));
    }
    let (tls, authority) = match text.split_once("://") {
        None => (false, text),
        Some(("grpc" | "grpc+tcp" | "http", rest)) => (false, rest),
        Some(("grpc+tls" | "tls" | "https", rest)) => (true, rest),
        Some(_) => return None,
    };
    let (host, port) = authority.trim_end_matches('/').rsplit_once(':')?;
    let is_name = !host.is_empty()
        && host
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    let bracketed = host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    let host = bracketed
        .filter(|ip| ip.parse::<Ipv6Addr>().is_ok())
        .or(is_name.then_some(host))?;
    Some(Address::Tcp {
        host: host.to_owned(),
        port: port.parse().ok()?,
        tls,
    })
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port, .. } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp { host, port, .. } => write!(f, "{host}:{port}"),
            Self::Unix(path) => write!(f, "unix:{path}"),
        }
    }
}

impl Address {
    pub(super) async fn resolve(&self) -> Result<Vec<Target>, Error> {
        let target = |socket| Target {
            address: self.clone(),
            socket,
        };
        let Self::Tcp { host, port, .. } = self else {
            return Ok(vec![target(None)]);
        };
        match tokio::net::lookup_host((host.as_str(), *port)).await {
            Ok(sockets) => Ok(sockets.map(Some).map(target).collect()),
            Err(error) => Err(Error::new(
                ErrorKind::Unavailable,
                format!("cannot find {self}: {error}"),
            )),
        }
    }
}

impl Target {
    pub fn endpoint(&self, server: &Server) -> Result<Endpoint, Error> {
        let fault = |error: &dyn std::error::Error| {
            Error::config(format!(
                "cannot set up the connection to {self}: {}",
                with_causes(error)
            ))
        };
        let endpoint = match (&self.address, self.socket) {
            (Address::Tcp { host, tls, .. }, Some(socket)) => {
                let tls = server.tls.clone().or_else(|| tls.then(Tls::new));
                let scheme = if tls.is_some() { "https" } else { "http" };
                let origin = format!("{scheme}://{}", self.address)
                    .parse()
                    .map_err(|e| fault(&e))?;
                let endpoint =
                    Endpoint::from_shared(format!("{scheme}://{socket}")).map_err(|e| fault(&e))?;
                let endpoint = endpoint.origin(origin);
                match tls {
                    Some(tls) => {
                        let config = tls.config(host)?.timeout(server.connect_timeout);
                        endpoint.tls_config(config).map_err(|e| fault(&e))?
                    }
                    None => endpoint,
                }
            }
            (address, _) => Endpoint::from_shared(address.to_string()).map_err(|e| fault(&e))?,
        };
        let ping_interval = server.keepalive / 4;
        Ok(endpoint
            .connect_timeout(server.connect_timeout)
            .tcp_nodelay(true)
            .http2_keep_alive_interval(ping_interval)
            .keep_alive_timeout(server.keepalive - ping_interval)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(MAX_FRAME)
            .http2_max_header_list_size(MAX_HEADERS))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let given = self.address.to_string();
        match self.socket.filter(|socket| socket.to_string() != given) {
            Some(socket) => write!(f, "{given} ({})", socket.ip()),
            None => f.write_str(&given),
        }
    }
}
