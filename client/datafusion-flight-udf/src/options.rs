use datafusion::common::config_err;
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::error::Result;

/// The methods of `ExtensionOptions` that are the same for every type.
macro_rules! extension_plumbing {
    () => {
        fn as_any(&self) -> &dyn std::any::Any {
            self
        }

        fn as_any_mut(&mut self) -> &mut dyn std::any::Any {
            self
        }

        fn cloned(&self) -> Box<dyn datafusion::config::ExtensionOptions> {
            Box::new(self.clone())
        }
    };
}
pub(crate) use extension_plumbing;

const DEFAULT_SHARING_BYTES: usize = 128 << 20;

/// Session settings that tag the server's log lines with the caller's query, and bound its memory.
///
/// Set-up adds them to a session, after which `SET flight_udf.query_id = 'report-17'` works, and
/// so does `ConfigOptions::set`. The empty string clears a tag.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FlightUdfOptions {
    /// `flight_udf.query_id`: any text that identifies the query.
    pub query_id: Option<String>,
    /// `flight_udf.traceparent`: a W3C trace context.
    pub traceparent: Option<String>,
    /// `flight_udf.sharing_bytes`: the most memory in which a query keeps arguments and results, so
    /// as not to compute them again. It is 128 MiB by default, and 0 turns sharing off.
    pub sharing_bytes: usize,
}

impl Default for FlightUdfOptions {
    fn default() -> Self {
        Self {
            query_id: None,
            traceparent: None,
            sharing_bytes: DEFAULT_SHARING_BYTES,
        }
    }
}

impl FlightUdfOptions {
    pub(crate) fn sharing_bytes(config: &ConfigOptions) -> usize {
        let options = config.extensions.get::<Self>();
        options.map_or(DEFAULT_SHARING_BYTES, |it| it.sharing_bytes)
    }
}

impl ConfigExtension for FlightUdfOptions {
    const PREFIX: &'static str = "flight_udf";
}

// Not `extensions_options!`: its entries lack the prefix, so they do not survive a trip to a cluster.
impl ExtensionOptions for FlightUdfOptions {
    extension_plumbing!();

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let setting = match key {
            "query_id" => &mut self.query_id,
            "traceparent" => &mut self.traceparent,
            "sharing_bytes" => {
                let Ok(bytes) = value.parse() else {
                    return config_err!(
                        "flight_udf.sharing_bytes takes a whole number of bytes, such as 1073741824 for 1 GiB"
                    );
                };
                self.sharing_bytes = bytes;
                return Ok(());
            }
            _ => {
                return config_err!(
                    "flight_udf has query_id, traceparent and sharing_bytes, but no {key}"
                );
            }
        };
        *setting = (!value.is_empty()).then(|| value.to_owned());
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |key, value: &Option<String>, description| ConfigEntry {
            key: format!("{}.{key}", Self::PREFIX),
            value: value.clone(),
            description,
        };
        vec![
            entry(
                "query_id",
                &self.query_id,
                "Tags the function server's log lines",
            ),
            entry(
                "traceparent",
                &self.traceparent,
                "The W3C trace context of remote calls",
            ),
            entry(
                "sharing_bytes",
                &Some(self.sharing_bytes.to_string()),
                "Bytes in which a query keeps results for repeated arguments; 0 turns sharing off",
            ),
        ]
    }
}
