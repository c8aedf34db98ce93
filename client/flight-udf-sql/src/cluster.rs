//! The Ballista cluster of `--cluster`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_flight_udf::CallCounts;
use server_flags::{HostPort, reach_scheduler};

/// A scheduler that does not answer must not hold up Ctrl-C.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(3);

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub struct Cluster {
    pub url: String,
    /// The plans of the statement under way. CREATE TABLE AS runs one while it is being planned.
    running: Mutex<Vec<Plan>>,
    exiting: AtomicBool,
}

impl Cluster {
    pub async fn reach(scheduler: &HostPort) -> Result<Arc<Self>, String> {
        reach_scheduler(scheduler).await?;
        Ok(Arc::new(Self {
            url: format!("http://{scheduler}"),
            running: Mutex::default(),
            exiting: AtomicBool::new(false),
        }))
    }

    /// Has the session tell this of every plan that it makes.
    pub fn track_plans_of(self: &Arc<Self>, state: SessionState) -> SessionState {
        let planner = TrackingPlanner {
            planner: Arc::clone(state.query_planner()),
            cluster: Arc::clone(self),
        };
        let id = state.session_id().to_owned();
        let builder = SessionStateBuilder::new_from_existing(state).with_session_id(id);
        builder.with_query_planner(Arc::new(planner)).build()
    }

    fn running(&self) -> MutexGuard<'_, Vec<Plan>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// After Ctrl-C it never returns, so that a script neither reports the cancelled job nor goes on.
    pub async fn query_ended(&self) -> Vec<Plan> {
        let plans = std::mem::take(&mut *self.running());
        if self.exiting.load(Ordering::SeqCst) {
            std::future::pending::<()>().await;
        }
        plans
    }

    pub async fn count_nulled_rows(&self, plan: &Plan, counts: &CallCounts) {
        if let Err(error) = ballista_flight_udf::count_nulled_rows(plan, &self.url, counts).await {
            log::warn!("errors that onError: 'null' hid may have gone uncounted: {error}");
        }
    }

    pub async fn cancel_query(&self) {
        let Some(plan) = std::mem::take(&mut *self.running()).pop() else {
            return;
        };
        let cancelling = ballista_flight_udf::cancel_job(&plan, &self.url);
        match tokio::time::timeout(CANCEL_TIMEOUT, cancelling).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => log::warn!("{error}"),
            Err(_) => log::warn!("the scheduler did not answer, so the job may still be running"),
        }
    }

    /// Cancels the job, for a program that is about to end.
    pub async fn abandon(&self) {
        self.exiting.store(true, Ordering::SeqCst);
        self.cancel_query().await;
    }
}

#[derive(Debug)]
struct TrackingPlanner {
    planner: Arc<dyn QueryPlanner + Send + Sync>,
    cluster: Arc<Cluster>,
}

#[async_trait]
impl QueryPlanner for TrackingPlanner {
    async fn create_physical_plan(
        &self,
        logical: &LogicalPlan,
        session: &dyn Session,
    ) -> datafusion::common::Result<Plan> {
        let plan = self.planner.create_physical_plan(logical, session).await?;
        self.cluster.running().push(Arc::clone(&plan));
        Ok(plan)
    }
}
