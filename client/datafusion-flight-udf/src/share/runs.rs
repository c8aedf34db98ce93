//! Tells one run of a plan from the next, which DataFusion does not.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use datafusion::execution::TaskContext;

use super::Sharing;
use crate::options::FlightUdfOptions;
use crate::sync::lock;

/// The runs of one plan that are under way.
#[derive(Default)]
pub(crate) struct Runs {
    /// How many of the plan's nodes make calls.
    nodes: AtomicUsize,
    runs: Mutex<Vec<Run>>,
}

struct Run {
    context: Weak<TaskContext>,
    /// The partitions of each node that have started. One that starts again begins another run.
    started: HashMap<usize, HashSet<usize>>,
    sharing: Weak<Sharing>,
    /// Keeps the results for the nodes that have yet to start, as the rest of a query does only once
    /// its scalar subquery has ended.
    for_later_nodes: Option<Arc<Sharing>>,
}

impl fmt::Debug for Runs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runs").finish_non_exhaustive()
    }
}

impl Runs {
    pub fn add_node(&self) {
        self.nodes.fetch_add(1, Relaxed);
    }

    /// What a partition of the node at the address `node` shares with the rest of its run. `None` if
    /// sharing is off.
    pub fn join(
        &self,
        node: usize,
        partition: usize,
        context: &Arc<TaskContext>,
    ) -> Option<Arc<Sharing>> {
        let max_bytes = FlightUdfOptions::sharing_bytes(context.session_config().options());
        if max_bytes == 0 {
            return None;
        }
        let (mut runs, nodes) = (lock(&self.runs), self.nodes.load(Relaxed));
        let is_ours = |run: &Run| run.context.as_ptr() == Arc::as_ptr(context);
        if let Some(run) = runs.iter_mut().find(|run| is_ours(run))
            && run.started.entry(node).or_default().insert(partition)
            && let Some(sharing) = run.sharing.upgrade()
        {
            run.for_later_nodes.take_if(|_| run.started.len() >= nodes);
            return Some(sharing);
        }
        let is_under_way = |run: &Run| {
            run.sharing.strong_count() > usize::from(run.for_later_nodes.is_some())
                || (run.for_later_nodes.is_some() && run.context.strong_count() > 0)
        };
        runs.retain(|run| !is_ours(run) && is_under_way(run));
        let sharing = Arc::new(Sharing::new(max_bytes, context.memory_pool()));
        runs.push(Run {
            context: Arc::downgrade(context),
            started: HashMap::from([(node, HashSet::from([partition]))]),
            sharing: Arc::downgrade(&sharing),
            for_later_nodes: (nodes > 1).then(|| Arc::clone(&sharing)),
        });
        Some(sharing)
    }
}
