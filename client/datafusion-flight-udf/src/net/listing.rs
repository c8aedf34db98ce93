//! What each replica lists, and which functions the logical server therefore has.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use crate::definition::Definition;

pub(crate) type Functions = BTreeMap<String, Arc<Definition>>;

#[derive(Default)]
pub(super) struct Listing {
    pub functions: Functions,
    /// Whether the last attempt to list succeeded.
    pub is_current: bool,
    /// Why entries were left out, kept so that each is reported once.
    pub faults: HashSet<String>,
    /// Names that the replica listed once, and then stopped listing.
    removed: HashSet<String>,
}

impl Listing {
    /// Says whether anything changed.
    pub fn replace(&mut self, functions: Functions) -> bool {
        let changed = !self.is_current || self.functions != functions;
        self.removed
            .extend(std::mem::replace(&mut self.functions, functions).into_keys());
        self.removed
            .retain(|name| !self.functions.contains_key(name));
        self.is_current = true;
        changed
    }
}

/// A version stays until no live replica has it active. So a rollout takes effect when it is
/// complete, and neither a stale nor an empty replica turns the clock back.
pub(super) fn merge(previous: &Functions, listings: &[&Listing]) -> Functions {
    let live = || listings.iter().filter(|listing| listing.is_current);
    let names: BTreeSet<_> = live()
        .flat_map(|listing| listing.functions.keys())
        .chain(previous.keys())
        .collect();
    let choose = |name: &String| {
        let active: Vec<_> = live()
            .filter_map(|listing| listing.functions.get(name))
            .collect();
        match previous.get(name) {
            Some(old) if active.contains(&old) => Some(old),
            // Its replicas are down. Calls wait for them, rather than find no such function.
            Some(old) if active.is_empty() => {
                let was_listed = listings
                    .iter()
                    .any(|listing| listing.functions.contains_key(name));
                let was_removed = live().any(|listing| listing.removed.contains(name));
                (was_listed && !was_removed).then_some(old)
            }
            _ => {
                let votes = |candidate: &&Arc<Definition>| {
                    active.iter().filter(|other| *other == candidate).count()
                };
                active.iter().copied().rev().max_by_key(votes)
            }
        }
    };
    names
        .into_iter()
        .filter_map(|name| Some((name.clone(), choose(name)?.clone())))
        .collect()
}
