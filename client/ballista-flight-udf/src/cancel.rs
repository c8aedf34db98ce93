use std::sync::Arc;

use ballista_core::execution_plans::DistributedQueryExec;
use ballista_core::serde::protobuf::CancelJobParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::utils::{GrpcClientConfig, create_grpc_client_connection};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::protobuf::LogicalPlanNode;

/// Cancels the job that a client's `plan` has started, which Ballista does not do when the result
/// is dropped. Tasks that are already running still finish.
pub async fn cancel_job(mut plan: &Arc<dyn ExecutionPlan>, scheduler_url: &str) -> Result<()> {
    while let [input] = plan.children()[..] {
        plan = input;
    }
    let query = plan.downcast_ref::<DistributedQueryExec<LogicalPlanNode>>();
    let Some(job) = query.and_then(DistributedQueryExec::job_id) else {
        return Ok(());
    };
    let failed = |cause: String| exec_datafusion_err!("could not cancel job {job}: {cause}");
    let config = GrpcClientConfig::default();
    let channel = create_grpc_client_connection(scheduler_url.to_owned(), &config).await;
    let mut scheduler = SchedulerGrpcClient::new(channel.map_err(|it| failed(it.to_string()))?);
    let job_id = job.to_string();
    let outcome = scheduler.cancel_job(CancelJobParams { job_id }).await;
    outcome.map(drop).map_err(|it| failed(it.to_string()))
}
