use datafusion::common::config_err;
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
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

/// Session settings that tag the server's log lines with the caller's query.
///
/// Set-up adds them to a session, after which `SET flight_udf.query_id = 'report-17'` works, and
/// so does `ConfigOptions::set`. The empty string clears a setting.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FlightUdfOptions {
    /// `flight_udf.query_id`: any text that identifies the query.
    pub query_id: Option<String>,
    /// `flight_udf.traceparent`: a W3C trace context.
    pub traceparent: Option<String>,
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
            _ => return config_err!("flight_udf has query_id and traceparent, but no {key}"),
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
        ]
    }
}
