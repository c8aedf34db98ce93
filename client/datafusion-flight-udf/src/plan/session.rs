//! Puts a catalog's functions into a session.

use std::sync::Arc;

use datafusion::common::config_err;
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::ScalarUDF;
use datafusion::optimizer::{AnalyzerRule, OptimizerRule};
use datafusion::prelude::SessionContext;

use super::guards::KeepGuards;
use super::rebind::{KeepPreparedCalls, Rebind};
use crate::catalog::{Catalog, Offer, conflict};
use crate::error::Error;
use crate::options::{FlightUdfOptions, extension_plumbing};
use crate::udf::RemoteUdf;

/// What each catalog offered when the session was last updated. It lives in the config, which is
/// all that an analyzer rule sees, and keeps the catalogs following for as long as the session lives.
#[derive(Debug, Clone, Default)]
pub(super) struct Bindings(Vec<(Arc<Catalog>, Arc<Offer>)>);

impl Bindings {
    pub fn offer_of(&self, catalog: u64) -> Option<&Offer> {
        self.0
            .iter()
            .find(|(known, _)| known.id == catalog)
            .map(|(_, offer)| &**offer)
    }
}

impl ConfigExtension for Bindings {
    const PREFIX: &'static str = "flight_udf_bindings";
}

impl ExtensionOptions for Bindings {
    extension_plumbing!();

    fn set(&mut self, _: &str, _: &str) -> datafusion::error::Result<()> {
        config_err!("{} has no settings", Self::PREFIX)
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}

/// Adds the rules and settings that are not there yet.
pub(crate) fn prepare(state: &mut SessionState, pipelining: bool) {
    if pipelining {
        crate::pipeline::install(state);
    }
    if state
        .analyzer()
        .rules
        .iter()
        .all(|rule| rule.name() != Rebind.name())
    {
        state.add_analyzer_rule(Arc::new(Rebind));
    }
    put_first(
        state,
        vec![Arc::new(KeepPreparedCalls), Arc::new(KeepGuards)],
    );
    if state
        .config_options()
        .extensions
        .get::<FlightUdfOptions>()
        .is_none()
    {
        state
            .config_mut()
            .options_mut()
            .extensions
            .insert(FlightUdfOptions::default());
    }
}

/// Goes through a context, because rebuilding the state would lose its prepared statements.
fn put_first(state: &mut SessionState, mut first: Vec<Arc<dyn OptimizerRule + Send + Sync>>) {
    first.retain(|new| {
        state
            .optimizers()
            .iter()
            .all(|old| old.name() != new.name())
    });
    if first.is_empty() {
        return;
    }
    let ctx = SessionContext::new_with_state(state.clone());
    let rules = state.optimizers().to_vec();
    for rule in &rules {
        ctx.remove_optimizer_rule(rule.name());
    }
    for rule in first.into_iter().chain(rules) {
        ctx.add_optimizer_rule(rule);
    }
    std::mem::swap(state, &mut ctx.state_ref().write());
}

/// The first name that the session already has from another server.
pub(crate) fn find_conflict(
    state: &SessionState,
    catalog: &Catalog,
    offer: &Offer,
) -> Option<Error> {
    offer
        .udfs
        .values()
        .find_map(|udf| match holder(state, catalog, udf) {
            Holder::OtherServer(error) => Some(error),
            _ => None,
        })
}

/// Makes the session's functions from `catalog` those of `offer`.
pub(crate) fn update(state: &mut SessionState, catalog: &Arc<Catalog>, offer: &Arc<Offer>) {
    let is_withdrawn = |(name, udf): &(&String, &Arc<ScalarUDF>)| {
        comes_from(udf, catalog) && !offer.udfs.contains_key(*name)
    };
    let mut leaving: Vec<_> = state
        .scalar_functions()
        .iter()
        .filter(is_withdrawn)
        .map(|(name, _)| name.clone())
        .collect();
    for (name, udf) in &offer.udfs {
        let warning = match holder(state, catalog, udf) {
            Holder::Free => {
                // A session's registry has no way to fail.
                _ = state.register_udf(udf.clone());
                continue;
            }
            Holder::OtherServer(error) => error.to_string(),
            Holder::Local => format!(
                "the remote function {name} is hidden by a built-in or local function of that name: rename it, or give its server a prefix"
            ),
        };
        catalog.warn_once(warning);
        if state
            .scalar_functions()
            .get(name)
            .is_some_and(|held| comes_from(held, catalog))
        {
            leaving.push(name.clone());
        }
    }
    for name in leaving {
        _ = state.deregister_udf(&name);
    }
    let extensions = &mut state.config_mut().options_mut().extensions;
    let mut bindings = extensions.get::<Bindings>().cloned().unwrap_or_default();
    bindings.0.retain(|(known, _)| known.id != catalog.id);
    bindings.0.push((catalog.clone(), offer.clone()));
    extensions.insert(bindings);
}

enum Holder {
    Free,
    Local,
    OtherServer(Error),
}

fn holder(state: &SessionState, catalog: &Catalog, offered: &ScalarUDF) -> Holder {
    let name = offered.name();
    // SQL looks for a scalar function first, so a remote `sum` would hide the aggregate.
    if state.aggregate_functions().contains_key(name)
        || state.window_functions().contains_key(name)
        || state.higher_order_functions().contains_key(name)
    {
        return Holder::Local;
    }
    let Some(held) = state
        .scalar_functions()
        .get(name)
        .filter(|held| !comes_from(held, catalog))
    else {
        return Holder::Free;
    };
    let server = |udf| RemoteUdf::of(udf).map(|remote| &remote.function.backend.server);
    match server(held).zip(server(offered)) {
        Some((first, second)) if first.addresses == second.addresses => Holder::Free,
        Some((first, second)) => Holder::OtherServer(conflict(name, first, second)),
        None => Holder::Local,
    }
}

fn comes_from(udf: &ScalarUDF, catalog: &Catalog) -> bool {
    RemoteUdf::of(udf)
        .and_then(|remote| remote.origin)
        .is_some_and(|origin| origin.catalog == catalog.id)
}
