use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use ballista_core::registry::BallistaFunctionRegistry;
use ballista_core::utils::default_session_builder;
use ballista_executor::execution_engine::DefaultExecutionEngine;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_executor::health::ExecutorHealth;
use ballista_flight_udf::{LogicalCodec, PhysicalCodec, session_config};
use server_flags::{HostPort, reach_scheduler};

use crate::Result;
use crate::connections::Connections;
use crate::engine::CancellingEngine;
use crate::startup::{POLL_INTERVAL, Startup, announce, bind};

pub const HEARTBEAT_SECONDS: u64 = 2;

#[derive(clap::Args)]
pub struct Args {
    /// The scheduler to work for
    #[arg(long, env = "FLIGHT_UDF_SCHEDULER", value_name = "HOST:PORT")]
    scheduler: HostPort,

    /// Where clients and other executors fetch results. Port 0 takes a free one
    #[arg(
        long,
        env = "FLIGHT_UDF_EXECUTOR_LISTEN",
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:0"
    )]
    listen: HostPort,

    /// The port, on --listen's host, to which the scheduler sends tasks. 0 takes a free one
    #[arg(
        long,
        env = "FLIGHT_UDF_TASK_PORT",
        value_name = "PORT",
        default_value = "0"
    )]
    task_port: u16,

    /// How many partitions to run at once [default: the number of cores]
    #[arg(long, env = "FLIGHT_UDF_SLOTS", value_name = "N")]
    slots: Option<NonZeroUsize>,

    /// Where to make the folder for shuffle files [default: the system's temporary folder]
    #[arg(long, env = "FLIGHT_UDF_WORK_DIR", value_name = "DIR")]
    work_dir: Option<PathBuf>,

    #[command(flatten)]
    startup: Startup,
}

pub async fn run(args: Args) -> Result<()> {
    let functions = args.startup.connect().await?;
    let scheduler = &args.scheduler;
    args.startup
        .wait_for(|| reach_scheduler(scheduler), |_| true)
        .await?;

    let parent = args.work_dir.unwrap_or_else(std::env::temp_dir);
    let work_dir = std::fs::create_dir_all(&parent)
        .and_then(|()| {
            tempfile::Builder::new()
                .prefix("flight-udf-executor-")
                .tempdir_in(&parent)
        })
        .map_err(|error| format!("cannot make a folder in {}: {error}", parent.display()))?;
    let (address, task_port) = free_ports(&args.listen, args.task_port).await?;
    let built_ins = default_session_builder(session_config())?;
    let engine = DefaultExecutionEngine::with_client_pool(Arc::new(Connections::start()));
    let health = ExecutorHealth::new();
    let config = ExecutorProcessConfig {
        external_host: Some(args.startup.advertised_host(&args.listen, address)?),
        bind_host: address.to_string().parse::<HostPort>()?.host,
        port: address.port(),
        grpc_port: task_port,
        scheduler_host: scheduler.host.clone(),
        scheduler_port: scheduler.port,
        vcores: args.slots.map_or(0, NonZeroUsize::get),
        work_dir: Some(work_dir.path().display().to_string()),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        health: health.clone(),
        // Ballista's default lacks the array and map functions that a client can plan.
        override_function_registry: Some(Arc::new(BallistaFunctionRegistry::from(&built_ins))),
        override_execution_engine: Some(Arc::new(CancellingEngine(engine))),
        override_config_producer: Some(Arc::new(session_config)),
        override_logical_codec: Some(Arc::new(LogicalCodec::new(functions.clone()))),
        override_physical_codec: Some(Arc::new(PhysicalCodec::new(functions))),
        ..ExecutorProcessConfig::default()
    };
    tokio::spawn(async move {
        while !health.is_ready() {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        announce(address);
    });
    Ok(start_executor_process(Arc::new(config)).await?)
}

/// Ballista tells the scheduler its ports before it opens them, so it cannot be given port 0.
async fn free_ports(listen: &HostPort, task_port: u16) -> Result<(SocketAddr, u16)> {
    let results = bind(listen).await?;
    let host = listen.host.clone();
    let tasks = bind(&HostPort {
        host,
        port: task_port,
    })
    .await?;
    Ok((results.local_addr()?, tasks.local_addr()?.port()))
}
