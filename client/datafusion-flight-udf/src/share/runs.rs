//! Tells one run of a plan from the next, which DataFusion does not.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, Weak};

use datafusion::execution::TaskContext;

use super::Sharing;
use crate::options::FlightUdfOptions;
use crate::sync::lock;

/// The runs of one plan that are under way.
#[derive(Debug, Default)]
pub(crate) struct Runs(Mutex<Vec<Run>>);

#[derive(Debug)]
struct Run {
    context: Weak<TaskContext>,
    /// The nodes and partitions that have started. One that starts again begins another run.
    started: HashSet<(usize, usize)>,
    sharing: Weak<Sharing>,
}

impl Runs {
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
        let (mut runs, place) = (lock(&self.0), (node, partition));
        let is_ours = |run: &Run| run.context.as_ptr() == Arc::as_ptr(context);
        if let Some(run) = runs.iter_mut().find(|run| is_ours(run))
            && run.started.insert(place)
            && let Some(sharing) = run.sharing.upgrade()
        {
            return Some(sharing);
        }
        runs.retain(|run| !is_ours(run) && run.sharing.strong_count() > 0);
        let sharing = Arc::new(Sharing::new(max_bytes, context.memory_pool()));
        runs.push(Run {
            context: Arc::downgrade(context),
            started: HashSet::from([place]),
            sharing: Arc::downgrade(&sharing),
        });
        Some(sharing)
    }
}
