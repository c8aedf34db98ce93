use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{Result, internal_err};
use datafusion::execution::SessionState;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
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
        DefaultPhysicalPlanner::default()
            .create_physical_plan(plan, &state)
            .await
    }
}
