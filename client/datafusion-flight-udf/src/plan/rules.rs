//! Installs the library's rules and settings in a session.

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::optimizer::AnalyzerRule;

use super::rebind::Rebind;
use crate::options::FlightUdfOptions;

/// Adds the rules and settings that are not there yet.
pub(crate) fn install(state: &mut SessionState, pipelining: bool) {
    if pipelining {
        crate::pipeline::install(state);
    } else {
        crate::pipeline::install_unpipelined(state);
    }
    if state
        .analyzer()
        .rules
        .iter()
        .all(|rule| rule.name() != Rebind.name())
    {
        state.add_analyzer_rule(Arc::new(Rebind));
    }
    super::values::install(state);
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
