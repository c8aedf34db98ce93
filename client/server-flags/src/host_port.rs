use std::net::Ipv6Addr;
use std::time::Duration;

use tokio::net::TcpStream;

/// The address of a part of a cluster. An IPv6 host keeps its brackets.
#[derive(Debug, Clone, PartialEq)]
pub struct HostPort {
    pub host: String,
    pub port: u16,
}

impl std::str::FromStr for HostPort {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected HOST:PORT, such as 127.0.0.1:50050";
        let (host, port) = text.rsplit_once(':').ok_or(EXPECTED)?;
        let is_host = match host
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
        {
            Some(inside) => inside.parse::<Ipv6Addr>().is_ok(),
            None => !host.is_empty() && !host.contains([':', '/', ' ', '@']),
        };
        let port = port.parse().ok().filter(|_| is_host).ok_or(EXPECTED)?;
        let host = host.to_owned();
        Ok(Self { host, port })
    }
}

impl std::fmt::Display for HostPort {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// Checks that the scheduler is there, because Ballista's own error lacks the address.
pub async fn reach_scheduler(scheduler: &HostPort) -> Result<(), String> {
    let connecting = TcpStream::connect(scheduler.to_string());
    let outcome = tokio::time::timeout(Duration::from_secs(5), connecting).await;
    match outcome.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok(_) => Ok(()),
        Err(error) => Err(format!(
            "cannot reach the scheduler at {scheduler}: {error}"
        )),
    }
}
