//! Asks the scheduler about the job that a client's plan has started.

use std::sync::Arc;

use ballista_core::execution_plans::DistributedQueryExec;
use ballista_core::serde::protobuf::operator_metric::Metric;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{CancelJobParams, GetJobMetricsParams};
use ballista_core::utils::{GrpcClientConfig, create_grpc_client_connection};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_flight_udf::CallCounts;
use datafusion_proto::protobuf::LogicalPlanNode;
use tonic::transport::Channel;

/// Cancels the job that a client's `plan` has started, which Ballista does not do when the result
/// is dropped. Tasks that are already running still finish, unless their executor gives them a
/// [`Cancellation`](datafusion_flight_udf::pipeline::Cancellation).
pub async fn cancel_job(plan: &Arc<dyn ExecutionPlan>, scheduler_url: &str) -> Result<()> {
    let Some(job) = job_of(plan) else {
        return Ok(());
    };
    let failed = |cause: String| exec_datafusion_err!("could not cancel job {job}: {cause}");
    let mut scheduler = connect(scheduler_url).await.map_err(failed)?;
    let job_id = job.clone();
    let outcome = scheduler.cancel_job(CancelJobParams { job_id }).await;
    outcome.map(drop).map_err(|it| failed(it.to_string()))
}

/// Adds to `counts` the errors that `onError: 'null'` hid on the executors, once a client's `plan`
/// has run.
pub async fn count_nulled_rows(
    plan: &Arc<dyn ExecutionPlan>,
    scheduler_url: &str,
    counts: &CallCounts,
) -> Result<()> {
    let Some(job) = job_of(plan) else {
        return Ok(());
    };
    let failed =
        |cause: String| exec_datafusion_err!("could not read the metrics of job {job}: {cause}");
    let scheduler = connect(scheduler_url).await.map_err(failed)?;
    // The answer grows with the job's tasks.
    let mut scheduler = scheduler.max_decoding_message_size(usize::MAX);
    let job_id = job.clone();
    let answer = scheduler
        .get_job_metrics(GetJobMetricsParams { job_id })
        .await;
    let stages = answer
        .map_err(|it| failed(it.to_string()))?
        .into_inner()
        .stages;
    let operators = stages.iter().flat_map(|stage| &stage.operators);
    for metric in operators.flat_map(|operator| &operator.metrics) {
        if let Some(Metric::Count(count)) = &metric.metric {
            counts.add_metric(&count.name, count.value);
        }
    }
    Ok(())
}

fn job_of(mut plan: &Arc<dyn ExecutionPlan>) -> Option<String> {
    while let [input] = plan.children()[..] {
        plan = input;
    }
    let query = plan.downcast_ref::<DistributedQueryExec<LogicalPlanNode>>()?;
    query.job_id().map(|job| job.to_string())
}

async fn connect(scheduler_url: &str) -> Result<SchedulerGrpcClient<Channel>, String> {
    let config = GrpcClientConfig::default();
    let channel = create_grpc_client_connection(scheduler_url.to_owned(), &config).await;
    channel
        .map(SchedulerGrpcClient::new)
        .map_err(|it| it.to_string())
}
