use std::sync::Arc;
use std::time::Duration;

use ballista_executor::terminate::sig_term;
use ballista_flight_udf::{LogicalCodec, PhysicalCodec, scheduler_state, session_config};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use server_flags::{HostPort, parse_duration};

use crate::Result;
use crate::executor::HEARTBEAT_SECONDS;
use crate::startup::{Startup, announce, bind};

#[derive(clap::Args)]
pub struct Args {
    /// Where clients and executors connect. Port 0 takes a free one
    #[arg(
        long,
        env = "FLIGHT_UDF_SCHEDULER_LISTEN",
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:50050"
    )]
    listen: HostPort,

    /// How long an executor may be silent before its tasks go to others
    #[arg(
        long,
        env = "FLIGHT_UDF_EXECUTOR_TIMEOUT",
        value_name = "DURATION",
        default_value = "15s",
        value_parser = parse_duration
    )]
    executor_timeout: Duration,

    #[command(flatten)]
    startup: Startup,
}

pub async fn run(args: Args) -> Result<()> {
    let (timeout, shortest) = (args.executor_timeout.as_secs(), 2 * HEARTBEAT_SECONDS);
    if timeout < shortest {
        return Err(format!("--executor-timeout must span two heartbeats, {shortest}s").into());
    }
    let functions = args.startup.connect().await?;
    let listener = bind(&args.listen).await?;
    let address = listener.local_addr()?;
    let config = SchedulerConfig {
        external_host: args.startup.advertised_host(&args.listen, address)?,
        bind_host: args.listen.host,
        bind_port: address.port(),
        // The default fills one executor first, and would leave the other sidecars idle.
        task_distribution: TaskDistributionPolicy::RoundRobin,
        executor_timeout_seconds: timeout,
        expire_dead_executor_interval_seconds: 1,
        no_executors_grace_period_seconds: timeout,
        override_config_producer: Some(Arc::new(session_config)),
        override_session_builder: Some(Arc::new(scheduler_state)),
        override_logical_codec: Some(Arc::new(LogicalCodec::new(functions.clone()))),
        override_physical_codec: Some(Arc::new(PhysicalCodec::new(functions))),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await?;
    let scheduler =
        create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config)).await?;
    announce(address);
    tokio::select! {
        outcome = start_grpc_service_with_listener(listener, scheduler) => Ok(outcome?),
        // As a container's first process, it would otherwise ignore these.
        signalled = sig_term() => Ok(signalled?),
        signalled = tokio::signal::ctrl_c() => Ok(signalled?),
    }
}
