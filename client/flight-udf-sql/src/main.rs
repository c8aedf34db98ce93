//! A SQL prompt with the functions of flight-udf servers.

mod args;
mod cluster;
mod decimals;
mod decode;
mod failure;
mod files;
mod output;
mod planner;
mod progress;
mod prompt;
mod script;
mod session;
mod statements;
mod syntax;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::Arc;

use args::{Args, Source};
use cluster::Cluster;
use failure::{Failure, report};
use output::printable;
use session::Session;

/// The system's allocator returns each large batch's pages, and faults them in again for the next.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let (args, sources) = args::parse();
    start_logging();
    match start(&args, &sources) {
        Ok(code) => code,
        Err(Failure::OutputClosed) => ExitCode::SUCCESS,
        Err(Failure::Message(message)) => {
            report(&message);
            ExitCode::FAILURE
        }
    }
}

fn start(args: &Args, sources: &[Source]) -> Result<ExitCode, Failure> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .thread_stack_size(16 << 20)
        .build()
        .map_err(|error| format!("cannot start threads: {error}"))?;
    let outcome = runtime.block_on(run(args, sources));
    // A cancelled query may still be inside a call.
    runtime.shutdown_background();
    outcome
}

async fn run(args: &Args, sources: &[Source]) -> Result<ExitCode, Failure> {
    let session = Session::open(args).await?;
    if sources.is_empty() && io::stdin().is_terminal() {
        return prompt::run(&session).await.map(|()| ExitCode::SUCCESS);
    }
    if session.cluster().is_some() || io::stderr().is_terminal() {
        exit_on_interrupt(session.cluster().map(Arc::clone))
            .map_err(|error| format!("cannot listen for Ctrl-C: {error}"))?;
    }
    if sources.is_empty() {
        return script::run_piped(&session).await;
    }
    for source in sources {
        match source {
            Source::Command(sql) => script::run_command(&session, sql).await?,
            Source::File(path) => script::run_file(&session, path).await?,
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Outside the prompt, Ctrl-C ends the program. By itself that would leave the progress line on the
/// screen, and a cluster's job running. It has a thread of its own, since a query can keep all the
/// others busy or blocked.
fn exit_on_interrupt(cluster: Option<Arc<Cluster>>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let listen = async move {
        if tokio::signal::ctrl_c().await.is_ok() {
            progress::stop_unless_printing();
            if let Some(cluster) = cluster {
                cluster.abandon().await;
            }
            std::process::exit(130);
        }
    };
    let thread = std::thread::Builder::new().spawn(move || runtime.block_on(listen));
    thread.map(drop)
}

fn start_logging() {
    let default = "off,datafusion_flight_udf=warn,flight_udf_sql=warn";
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("FLIGHT_UDF_LOG", default))
        .target(env_logger::Target::Pipe(Box::new(failure::Stderr)))
        .format(|out, record| {
            let level = match record.level() {
                log::Level::Warn => "warning".into(),
                other => other.as_str().to_lowercase(),
            };
            writeln!(out, "{level}: {}", printable(&record.args().to_string()))
        })
        .init();
}
