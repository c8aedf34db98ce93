use datafusion::common::{Result, config_err};
use datafusion::config::{
    ConfigEntry, ConfigExtension, ConfigField, ConfigOptions, ExtensionOptions,
};

const BATCHES_IN_A_QUERY: usize = 32;
const FEWEST_BATCHES: usize = 8;
/// Each batch in flight holds a thread.
const MOST_BATCHES: usize = 1024;

/// The settings under `flight_udf_pipeline`, described in [the module](super).
#[derive(Debug, Clone)]
pub struct PipelineOptions {
    enabled: bool,
    max_batches: usize,
    pub(super) max_bytes: usize,
}

impl Default for PipelineOptions {
    fn default() -> Self {
        Self {
            enabled: true,
            max_batches: 0,
            max_bytes: 64 << 20,
        }
    }
}

impl PipelineOptions {
    /// The settings, if the session has them and pipelining is on.
    pub(super) fn if_enabled(config: &ConfigOptions) -> Option<&Self> {
        config.extensions.get::<Self>().filter(|it| it.enabled)
    }

    pub(super) fn batches_for_each_of(&self, partitions: usize) -> usize {
        match self.max_batches {
            0 => (BATCHES_IN_A_QUERY / partitions.max(1)).max(FEWEST_BATCHES),
            chosen => chosen,
        }
    }
}

impl ConfigExtension for PipelineOptions {
    const PREFIX: &'static str = "flight_udf_pipeline";
}

// Not `extensions_options!`: its entries lack the prefix, so Ballista could not pass them on.
impl ExtensionOptions for PipelineOptions {
    crate::options::extension_plumbing!();

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let prefix = Self::PREFIX;
        match key {
            "enabled" => self.enabled.set("", value),
            "max_bytes" => self.max_bytes.set("", value),
            "max_batches" => match value.parse() {
                Ok(batches @ 0..=MOST_BATCHES) => {
                    self.max_batches = batches;
                    Ok(())
                }
                _ => config_err!("{prefix}.max_batches takes 0 to {MOST_BATCHES}, not '{value}'"),
            },
            _ => config_err!("{prefix} has enabled, max_batches and max_bytes, but no '{key}'"),
        }
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |key, value: &dyn ToString, description| ConfigEntry {
            key: format!("{}.{key}", Self::PREFIX),
            value: Some(value.to_string()),
            description,
        };
        vec![
            entry(
                "enabled",
                &self.enabled,
                "Whether remote calls run on several batches at once",
            ),
            entry(
                "max_batches",
                &self.max_batches,
                "Batches in flight in each partition; 0 chooses by the number of partitions",
            ),
            entry(
                "max_bytes",
                &self.max_bytes,
                "Bytes in flight in each partition",
            ),
        ]
    }
}
