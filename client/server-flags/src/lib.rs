//! The flags with which `flight-udf-sql` and `flight-udf-cluster` reach their servers.

mod host_port;

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Command, ValueEnum, builder::BoolishValueParser};
use datafusion::logical_expr::Volatility;
use datafusion_flight_udf::{Server, Tls};
use fundu::{DurationParser, TimeUnit};

pub use host_port::{HostPort, reach_scheduler};

#[derive(Args)]
#[command(next_help_heading = "Servers")]
pub struct ServerFlags {
    /// A server, as HOST:PORT or unix:PATH. Repeat it for several; commas separate replicas
    #[arg(
        long,
        env = "FLIGHT_UDF_SERVER",
        value_name = "[PREFIX=]ADDR[,REPLICA...]",
        default_value = "127.0.0.1:8815"
    )]
    server: Vec<Server>,

    /// The call token: one for all servers, or one for each --server in order ('' for none)
    #[arg(long, env = "FLIGHT_UDF_TOKEN", hide_env_values = true)]
    token: Vec<String>,

    /// Connect with TLS. The other --tls flags imply it
    #[arg(long, env = "FLIGHT_UDF_TLS", value_parser = BoolishValueParser::new())]
    tls: bool,

    /// The authority that signed the server's certificate (PEM)
    #[arg(long, env = "FLIGHT_UDF_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,

    /// A client certificate (PEM)
    #[arg(
        long,
        env = "FLIGHT_UDF_TLS_CERT",
        value_name = "FILE",
        requires = "tls_key"
    )]
    tls_cert: Option<PathBuf>,

    /// The client certificate's key (PEM)
    #[arg(
        long,
        env = "FLIGHT_UDF_TLS_KEY",
        value_name = "FILE",
        requires = "tls_cert"
    )]
    tls_key: Option<PathBuf>,

    /// How long to go on repeating a batch that is safe to repeat
    #[arg(
        long,
        env = "FLIGHT_UDF_RETRY_BUDGET",
        value_name = "DURATION",
        default_value = "10s",
        value_parser = parse_duration
    )]
    retry_budget: Duration,

    /// The volatility of functions whose server declares none, such as arrow-udf's
    #[arg(
        long,
        env = "FLIGHT_UDF_PLAIN_VOLATILITY",
        value_name = "VOLATILITY",
        default_value = "volatile"
    )]
    plain_volatility: PlainVolatility,
}

#[derive(Clone, Copy, ValueEnum)]
enum PlainVolatility {
    Immutable,
    Stable,
    Volatile,
}

impl ServerFlags {
    pub fn servers(&self) -> Result<Vec<Server>, String> {
        let (tokens, servers) = (self.token.len(), self.server.len());
        if tokens > 1 && tokens != servers {
            return Err(format!(
                "got {tokens} --token for {servers} --server: give one for all, or one for each"
            ));
        }
        let tls = self.tls()?;
        let volatility = match self.plain_volatility {
            PlainVolatility::Immutable => Volatility::Immutable,
            PlainVolatility::Stable => Volatility::Stable,
            PlainVolatility::Volatile => Volatility::Volatile,
        };
        let mut tokens = self.token.iter().map(|token| token.trim()).cycle();
        let configure = |server: &Server| {
            let mut server = server.clone().retry_budget(self.retry_budget);
            if let Some(token) = tokens.next().filter(|token| !token.is_empty()) {
                server = server.token(token);
            }
            if let Some(tls) = &tls {
                server = server.tls(tls.clone());
            }
            server.plain_volatility(volatility)
        };
        Ok(self.server.iter().map(configure).collect())
    }

    fn tls(&self) -> Result<Option<Tls>, String> {
        let mut tls = Tls::new();
        if let Some(authority) = &self.tls_ca {
            tls = tls.ca_pem(read("--tls-ca", authority)?);
        }
        if let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) {
            tls = tls.identity_pem(read("--tls-cert", certificate)?, read("--tls-key", key)?);
        }
        Ok((self.tls || self.tls_ca.is_some() || self.tls_cert.is_some()).then_some(tls))
    }
}

fn read(flag: &str, path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("cannot read {flag} {}: {error}", path.display()))
}

/// Reads `500ms`, `1.5s`, `2m`, `1h` or `0`, up to a year.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
    let parser = DurationParser::builder()
        .time_units(&[
            TimeUnit::MilliSecond,
            TimeUnit::Second,
            TimeUnit::Minute,
            TimeUnit::Hour,
        ])
        .allow_time_unit_delimiter()
        .build();
    let has_unit = text.ends_with(char::is_alphabetic);
    let parsed = parser.parse(text.trim()).ok();
    parsed
        .and_then(|duration| Duration::try_from(duration).ok())
        .filter(|duration| *duration <= YEAR && (has_unit || duration.is_zero()))
        .ok_or_else(|| "expected a duration with its unit, such as 500ms, 10s or 2m".into())
}

/// Makes an empty variable count as unset, as it does for `flight-udf`.
pub fn ignore_empty_variables(command: Command) -> Command {
    command
        .mut_subcommands(ignore_empty_variables)
        .mut_args(|flag| match flag.get_env().and_then(std::env::var_os) {
            Some(value) if value.is_empty() => flag.env(None),
            _ => flag,
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_a_number_and_its_unit() {
        for (text, millis) in [
            ("0", 0),
            ("0.0", 0),
            ("-0s", 0),
            ("500ms", 500),
            ("1.5s", 1500),
            (".5s", 500),
            ("5.s", 5000),
            ("+2m", 120_000),
            (" 10 s", 10_000),
            ("1e3ms", 1000),
            ("0.001h", 3600),
            ("8760h", 31_536_000_000),
        ] {
            assert_eq!(
                parse_duration(text),
                Ok(Duration::from_millis(millis)),
                "{text}"
            );
        }
        for text in [
            "", "10", "s", "-1s", "1x", "inf", "infs", "NaNs", "8761h", "1e400s",
        ] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
