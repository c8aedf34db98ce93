//! A Ballista scheduler and executor with flight-udf functions.

mod connections;
mod engine;
mod executor;
mod scheduler;
mod startup;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};
use serde_json::json;
use server_flags::ignore_empty_variables;

const EXAMPLES: &str = "\
Examples:
  flight-udf-cluster scheduler --listen 127.0.0.1:50050 --server 127.0.0.1:8815
  flight-udf-cluster executor --scheduler 127.0.0.1:50050 --server 127.0.0.1:8816
  flight-udf-sql --cluster 127.0.0.1:50050 --server 127.0.0.1:8815";

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Runs a part of an Apache Ballista cluster whose queries can call flight-udf functions.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
enum Role {
    /// Plan queries and hand their tasks to executors
    Scheduler(scheduler::Args),
    /// Run tasks, calling functions on this executor's own server
    Executor(executor::Args),
}

fn run(role: Role) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        // Decoding a plan takes stack for each of its levels.
        .thread_stack_size(16 << 20)
        .build()?;
    runtime.block_on(async {
        match role {
            Role::Scheduler(args) => scheduler::run(args).await,
            Role::Executor(args) => executor::run(args).await,
        }
    })
}

fn main() -> ExitCode {
    let matches = ignore_empty_variables(Role::command()).get_matches();
    let role = Role::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("FLIGHT_UDF_LOG", "warn"))
        .format(|out, record| {
            let (level, msg) = (
                record.level().as_str().to_lowercase(),
                record.args().to_string(),
            );
            writeln!(
                out,
                "{}",
                json!({ "level": level, "module": record.target(), "msg": msg })
            )
        })
        .init();
    let outcome = run(role);
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
