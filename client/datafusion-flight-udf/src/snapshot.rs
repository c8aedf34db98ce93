//! A catalog's functions at one moment, and the record of them that a session keeps.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use datafusion::common::config_err;
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use datafusion::logical_expr::ScalarUDF;

use crate::options::extension_plumbing;

#[derive(Debug)]
pub(crate) struct Snapshot {
    /// The id of the catalog that made it.
    pub catalog: u64,
    /// Rises with each change to that catalog.
    pub generation: u64,
    /// By SQL name.
    pub udfs: BTreeMap<String, Arc<ScalarUDF>>,
}

/// A snapshot's catalog. It follows its servers for as long as a session holds it.
pub(crate) type KeepAlive = Arc<dyn Debug + Send + Sync>;

/// The snapshot that a session last got from each catalog. This lives in the session's config,
/// because that is all that an analyzer rule sees.
#[derive(Debug, Clone, Default)]
pub(crate) struct SessionSnapshots(BTreeMap<u64, (Arc<Snapshot>, KeepAlive)>);

impl SessionSnapshots {
    pub fn of_catalog(&self, catalog: u64) -> Option<&Snapshot> {
        self.0.get(&catalog).map(|(snapshot, _)| &**snapshot)
    }

    /// Replaces any earlier snapshot of the same catalog.
    pub fn insert(&mut self, snapshot: Arc<Snapshot>, catalog: KeepAlive) {
        self.0.insert(snapshot.catalog, (snapshot, catalog));
    }
}

impl ConfigExtension for SessionSnapshots {
    const PREFIX: &'static str = "flight_udf_bindings";
}

impl ExtensionOptions for SessionSnapshots {
    extension_plumbing!();

    fn set(&mut self, _: &str, _: &str) -> datafusion::error::Result<()> {
        config_err!("{} has no settings", Self::PREFIX)
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
