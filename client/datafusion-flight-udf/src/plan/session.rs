//! Puts a snapshot's functions into a session, beside those that it has from elsewhere.

use std::sync::Arc;

use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::ScalarUDF;

use crate::error::{Error, ErrorKind};
use crate::server::Server;
use crate::snapshot::{KeepAlive, SessionSnapshots, Snapshot};
use crate::udf::RemoteUdf;

/// The error for a name that two servers have.
pub(crate) fn conflict(name: &str, first: &Server, second: &Server) -> Error {
    let remedy = format!("give one of them a prefix, as in my_={second}");
    Error::new(
        ErrorKind::Conflict,
        format!("function {name} is on two servers, {first} and {second}: {remedy}"),
    )
}

/// The first name that the session already has from another server.
pub(crate) fn find_conflict(state: &SessionState, snapshot: &Snapshot) -> Option<Error> {
    let mut udfs = snapshot.udfs.values();
    udfs.find_map(|udf| match name_status(state, snapshot.catalog, udf) {
        NameStatus::OnOtherServer(error) => Some(error),
        _ => None,
    })
}

/// Replaces the session's functions from `catalog` with those of its `snapshot`. Returns a warning
/// for each function whose name is taken.
pub(crate) fn update(
    state: &mut SessionState,
    snapshot: &Arc<Snapshot>,
    catalog: KeepAlive,
) -> Vec<String> {
    let is_withdrawn = |(name, udf): &(&String, &Arc<ScalarUDF>)| {
        comes_from(udf, snapshot.catalog) && !snapshot.udfs.contains_key(*name)
    };
    let mut leaving: Vec<_> = state
        .scalar_functions()
        .iter()
        .filter(is_withdrawn)
        .map(|(name, _)| name.clone())
        .collect();
    let mut warnings = Vec::new();
    for (name, udf) in &snapshot.udfs {
        let warning = match name_status(state, snapshot.catalog, udf) {
            NameStatus::Free => {
                // A session's registry has no way to fail.
                _ = state.register_udf(udf.clone());
                continue;
            }
            NameStatus::OnOtherServer(error) => error.to_string(),
            NameStatus::Local => format!(
                "the remote function {name} is hidden by a built-in or local function of that name: rename it, or give its server a prefix"
            ),
        };
        warnings.push(warning);
        if state
            .scalar_functions()
            .get(name)
            .is_some_and(|held| comes_from(held, snapshot.catalog))
        {
            leaving.push(name.clone());
        }
    }
    for name in leaving {
        _ = state.deregister_udf(&name);
    }
    let extensions = &mut state.config_mut().options_mut().extensions;
    let mut snapshots = extensions
        .get::<SessionSnapshots>()
        .cloned()
        .unwrap_or_default();
    snapshots.insert(snapshot.clone(), catalog);
    extensions.insert(snapshots);
    warnings
}

enum NameStatus {
    Free,
    Local,
    OnOtherServer(Error),
}

fn name_status(state: &SessionState, catalog: u64, wanted: &ScalarUDF) -> NameStatus {
    let name = wanted.name();
    // SQL looks for a scalar function first, so a remote `sum` would hide the aggregate.
    if state.aggregate_functions().contains_key(name)
        || state.window_functions().contains_key(name)
        || state.higher_order_functions().contains_key(name)
    {
        return NameStatus::Local;
    }
    let Some(held) = state
        .scalar_functions()
        .get(name)
        .filter(|held| !comes_from(held, catalog))
    else {
        return NameStatus::Free;
    };
    let server = |udf| RemoteUdf::of(udf).map(|remote| &remote.function.backend.server);
    match server(held).zip(server(wanted)) {
        Some((first, second)) if first.addresses == second.addresses => NameStatus::Free,
        Some((first, second)) => NameStatus::OnOtherServer(conflict(name, first, second)),
        None => NameStatus::Local,
    }
}

fn comes_from(udf: &ScalarUDF, catalog: u64) -> bool {
    RemoteUdf::of(udf)
        .and_then(|remote| remote.origin)
        .is_some_and(|origin| origin.catalog == catalog)
}
