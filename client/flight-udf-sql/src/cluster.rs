//! The Ballista cluster of `--cluster`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use datafusion::physical_plan::ExecutionPlan;
use datafusion_flight_udf::CallCounts;
use server_flags::{HostPort, reach_scheduler};

/// A scheduler that does not answer must not hold up Ctrl-C.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Cluster {
    pub url: String,
    running: Mutex<Option<Arc<dyn ExecutionPlan>>>,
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

    /// Notes which query is under way, and returns the one noted before.
    pub fn track(&self, plan: Option<Arc<dyn ExecutionPlan>>) -> Option<Arc<dyn ExecutionPlan>> {
        let mut running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        std::mem::replace(&mut running, plan)
    }

    /// After Ctrl-C it never returns, so that a script neither reports the cancelled job nor goes on.
    pub async fn query_ended(&self) -> Option<Arc<dyn ExecutionPlan>> {
        let plan = self.track(None);
        if self.exiting.load(Ordering::SeqCst) {
            std::future::pending::<()>().await;
        }
        plan
    }

    pub async fn count_nulled_rows(&self, plan: &Arc<dyn ExecutionPlan>, counts: &CallCounts) {
        if let Err(error) = ballista_flight_udf::count_nulled_rows(plan, &self.url, counts).await {
            log::warn!("errors that onError: 'null' hid may have gone uncounted: {error}");
        }
    }

    pub async fn cancel_query(&self) {
        let Some(plan) = self.track(None) else {
            return;
        };
        let cancelling = ballista_flight_udf::cancel_job(&plan, &self.url);
        match tokio::time::timeout(CANCEL_TIMEOUT, cancelling).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => log::warn!("{error}"),
            Err(_) => log::warn!("the scheduler did not answer, so the job may still be running"),
        }
    }

    /// Outside the prompt, Ctrl-C ends the program, which by itself would leave the job running.
    pub async fn exit_on_interrupt(self: Arc<Self>) {
        if tokio::signal::ctrl_c().await.is_ok() {
            self.exiting.store(true, Ordering::SeqCst);
            crate::progress::stop();
            self.cancel_query().await;
            std::process::exit(130);
        }
    }
}
