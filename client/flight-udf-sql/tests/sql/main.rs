//! SQL against real DataFusion and a real server.

mod advice;
mod database;
mod embedding;
mod program;
mod replacement;
mod server;
mod tables;

use datafusion::prelude::SessionConfig;

use database::{Mode, read_script, run_script};
use server::Server;

const MODES: [Mode; 2] = [Mode::Pipelined, Mode::Plain];

/// Runs NAME.slt on the functions of NAME.js, with and without the pipelining rule.
async fn run_file(name: &str) {
    let server = Server::start(&[&format!("{name}.js")]);
    for mode in MODES {
        run_script(
            name,
            &read_script(name),
            &server,
            mode,
            SessionConfig::new(),
        )
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn contract() {
    run_file("contract").await;
}

#[tokio::test]
async fn breaches_on_a_current_thread_runtime() {
    run_file("breaches").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn arguments() {
    run_file("arguments").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nulls() {
    run_file("nulls").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn types() {
    run_file("types").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn pipeline() {
    run_file("pipeline").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn positions_give_what_native_expressions_give() {
    let server = Server::start(&["positions.js"]);
    let remote = read_script("positions");
    let native = remote
        .replace("add_one(", "(1::INT + ")
        .replace("is_positive(", "(0::INT < ")
        .replace("hundred_over(", "(100::INT / ")
        .replace("shout(", "upper(");
    run_script(
        "positions",
        &native,
        &server,
        Mode::Native,
        SessionConfig::new(),
    )
    .await;
    for mode in MODES {
        for (batch_size, partitions) in [(8192, 1), (2, 3)] {
            let config = SessionConfig::new().with_batch_size(batch_size);
            let config = config.with_target_partitions(partitions);
            run_script("positions", &remote, &server, mode, config).await;
        }
    }
}
