use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::execution::SessionState;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion_flight_udf::pipeline;

/// Ballista's adaptive planner replaces a session's physical rules but keeps its query planner, so
/// this one puts the pipelining rule back.
#[derive(Debug)]
pub(crate) struct PipeliningPlanner;

#[async_trait]
impl QueryPlanner for PipeliningPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(mut state) = session.as_any().downcast_ref::<SessionState>().cloned() else {
            return internal_err!("pipelining needs a SessionState");
        };
        pipeline::install(&mut state);
        let planner = DefaultPhysicalPlanner::default();
        keep_limits(planner.create_physical_plan(plan, &state).await?)
    }
}

/// Ballista optimizes each stage again. That drops a merge whose order nothing needs, as below a
/// remote call or a filter, even if the merge also holds a LIMIT. A node of its own keeps the limit.
fn keep_limits(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let kept = plan.transform_up(|node| {
        Ok(
            match node
                .fetch()
                .filter(|_| node.is::<SortPreservingMergeExec>())
            {
                Some(rows) => {
                    Transformed::yes(Arc::new(GlobalLimitExec::new(node, 0, Some(rows))) as _)
                }
                None => Transformed::no(node),
            },
        )
    });
    Ok(kept?.data)
}
