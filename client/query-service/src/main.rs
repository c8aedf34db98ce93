//! An example of embedding `datafusion-flight-udf`: a service that answers SQL over HTTP.
//!
//! It is never rebuilt or restarted for a function: whatever its flight-udf server has, a query can call.

mod engine;
mod http;

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use datafusion_flight_udf::{RemoteFunctions, Server};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use crate::engine::{Engine, Limits, Table};

/// Answers read-only SQL, sent as the body of `POST /sql`, with rows as JSON.
#[derive(Parser)]
#[command(version)]
struct Args {
    /// Where to serve HTTP
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080")]
    listen: String,
    /// The flight-udf server: HOST:PORT or unix:PATH
    #[arg(long, env = "FLIGHT_UDF_SERVER", value_name = "ADDRESS")]
    server: Server,
    /// The server's call token
    #[arg(long, env = "FLIGHT_UDF_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A .csv (UTF-8, with commas) or .parquet file to query; repeat the flag for more
    #[arg(long = "table", value_name = "NAME=FILE")]
    tables: Vec<Table>,
    /// Refuse a result that has more rows
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    max_rows: usize,
    /// Cancel a query that takes longer
    #[arg(long, value_name = "N", default_value_t = 60)]
    timeout_seconds: u64,
}

async fn serve(args: Args) -> Result<(), Box<dyn Error>> {
    let server = match args.token {
        Some(token) => args.server.token(token),
        None => args.server,
    };
    let functions = RemoteFunctions::builder().server(server).connect().await?;
    let limits = Limits {
        max_rows: args.max_rows,
        timeout: Duration::from_secs(args.timeout_seconds),
    };
    let engine = Engine::new(functions, &args.tables, limits).await?;

    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let listener = TcpListener::bind(&args.listen)
        .await
        .map_err(|error| format!("cannot listen on {}: {error}", args.listen))?;
    println!("listening on {}", listener.local_addr()?);
    axum::serve(listener, http::router(engine))
        .with_graceful_shutdown(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        })
        .await?;
    Ok(())
}

#[tokio::main]
async fn main() -> ExitCode {
    env_logger::init_from_env(env_logger::Env::new().default_filter_or("warn"));
    match serve(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("query-service: {error}");
            ExitCode::FAILURE
        }
    }
}
