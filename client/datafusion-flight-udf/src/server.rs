use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use datafusion::logical_expr::Volatility;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::error::Error;
use crate::net::Address;

/// One logical server: its replicas, and how to reach them.
///
/// It is parsed from `[PREFIX=]ADDRESS[,ADDRESS...]`. An address is `HOST:PORT` or `unix:PATH`,
/// and `https://`, `grpc+tls://` or `tls://` before the host turns TLS on. Several addresses are
/// replicas, and so are all the addresses of a DNS name.
///
/// ```
/// use std::time::Duration;
/// use datafusion_flight_udf::{Error, Server};
///
/// let server = "geo_=10.0.0.1:8815,10.0.0.2:8815"
///     .parse::<Server>()?
///     .token("secret")
///     .retry_budget(Duration::from_secs(30));
/// assert_eq!(server.to_string(), "10.0.0.1:8815,10.0.0.2:8815");
/// assert!("no-port".parse::<Server>().is_err());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Server {
    pub(crate) addresses: Vec<Address>,
    pub(crate) prefix: String,
    pub(crate) token: Option<String>,
    pub(crate) tls: Option<Tls>,
    pub(crate) plain_volatility: Volatility,
    pub(crate) retry_budget: Duration,
    pub(crate) connect_timeout: Duration,
    pub(crate) keepalive: Duration,
    pub(crate) call_timeout: Option<Duration>,
}

impl Server {
    /// Puts `prefix` before the SQL name of each function: `py_` turns `gcd` into `py_gcd`.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prefix = prefix.into();
        self
    }

    /// The call token.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// Connects over TLS. A Unix socket is not affected.
    pub fn tls(mut self, tls: Tls) -> Self {
        self.tls = Some(tls);
        self
    }

    /// The volatility of functions that declare none, as on an `arrow-udf` server. By default
    /// they are volatile: never folded, shared or repeated.
    pub fn plain_volatility(mut self, volatility: Volatility) -> Self {
        self.plain_volatility = volatility;
        self
    }

    /// How long to keep repeating a batch, where that is safe. The default is 10 s.
    pub fn retry_budget(mut self, budget: Duration) -> Self {
        self.retry_budget = budget;
        self
    }

    /// How long one attempt to connect may take. The default is 3 s.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.connect_timeout = timeout;
        self
    }

    /// How long a server may leave pings unanswered before it counts as frozen. The default is
    /// 6 s. It does not limit how long a function may run.
    pub fn keepalive(mut self, silence: Duration) -> Self {
        self.keepalive = silence;
        self
    }

    /// How long to wait for one batch's answer. There is no limit by default, because a flight-udf
    /// server has its own. A plain server may have none.
    pub fn call_timeout(mut self, timeout: Duration) -> Self {
        self.call_timeout = Some(timeout);
        self
    }
}

impl FromStr for Server {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // A socket's path may hold `=`, but only after its colon.
        let (prefix, addresses) = match text.split_once('=') {
            Some((prefix, addresses)) if !prefix.contains(':') => (prefix.trim(), addresses),
            _ => ("", text),
        };
        Ok(Self {
            addresses: addresses
                .split(',')
                .map(str::parse)
                .collect::<Result<_, _>>()?,
            prefix: prefix.to_owned(),
            token: None,
            tls: None,
            plain_volatility: Volatility::Volatile,
            retry_budget: Duration::from_secs(10),
            connect_timeout: Duration::from_secs(3),
            keepalive: Duration::from_secs(6),
            call_timeout: None,
        })
    }
}

/// The addresses, as errors name them.
impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let addresses: Vec<_> = self.addresses.iter().map(Address::to_string).collect();
        f.write_str(&addresses.join(","))
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("addresses", &self.to_string())
            .field("prefix", &self.prefix)
            .finish_non_exhaustive()
    }
}

/// TLS settings. By default the system's roots are trusted and no client certificate is shown.
#[derive(Clone, Default)]
pub struct Tls {
    ca: Option<Certificate>,
    identity: Option<Identity>,
    domain: Option<String>,
}

impl Tls {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trusts these PEM certificates in place of the system's roots.
    pub fn ca_pem(mut self, certificates: impl Into<Vec<u8>>) -> Self {
        self.ca = Some(Certificate::from_pem(without_bom(certificates.into())));
        self
    }

    /// Shows a client certificate.
    pub fn identity_pem(mut self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        self.identity = Some(Identity::from_pem(
            without_bom(chain.into()),
            without_bom(key.into()),
        ));
        self
    }

    /// The name that the server's certificate must carry, if it is not the address's host.
    pub fn domain(mut self, name: impl Into<String>) -> Self {
        self.domain = Some(name.into());
        self
    }

    pub(crate) fn config(&self, host: &str) -> Result<ClientTlsConfig, Error> {
        let config = ClientTlsConfig::new().domain_name(self.domain.as_deref().unwrap_or(host));
        let config = match &self.ca {
            // rustls would take this for an empty list, and then blame the server.
            Some(ca) if !String::from_utf8_lossy(ca.as_ref()).contains("BEGIN CERTIFICATE") => {
                return Err(Error::config(
                    "the TLS CA holds no certificate: it must be PEM, saved as ASCII or UTF-8",
                ));
            }
            Some(ca) => config.ca_certificate(ca.clone()),
            None => config.with_native_roots(),
        };
        Ok(match &self.identity {
            Some(identity) => config.identity(identity.clone()),
            None => config,
        })
    }
}

fn without_bom(mut pem: Vec<u8>) -> Vec<u8> {
    if pem.starts_with(b"\xEF\xBB\xBF") {
        pem.drain(..3);
    }
    pem
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls")
            .field("domain", &self.domain)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parses_prefixes_replicas_and_sockets() {
        for (text, prefix, addresses) in [
            ("py_=a:1, b:2", "py_", "a:1,b:2"),
            ("grpc://[::1]:8815/", "", "[::1]:8815"),
            ("unix:/run/a=b c.sock", "", "unix:/run/a=b c.sock"),
            ("x=unix:///run/udf.sock", "x", "unix:/run/udf.sock"),
        ] {
            let server: Server = text.parse().unwrap();
            assert_eq!((&*server.prefix, &*server.to_string()), (prefix, addresses));
        }
        for text in [
            "",
            "host",
            "host:port",
            ":1",
            "a:1,",
            "unix:",
            "ftp://a:1",
            "a b:1",
            "::1:5",
        ] {
            assert!(text.parse::<Server>().is_err(), "{text}");
        }
    }

    #[test]
    fn debug_hides_the_token() {
        let server = "a:1".parse::<Server>().unwrap().token("hunter2");
        assert!(!format!("{server:?}").contains("hunter2"));
    }
}
