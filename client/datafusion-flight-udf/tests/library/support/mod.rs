pub mod node;
pub mod proxy;
pub mod scripted;

use std::time::{Duration, Instant};

use arrow::util::display::array_value_to_string;
use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_flight_udf::{Error, RemoteFunctions, Server};

pub const BATCH_ROWS: usize = 4;

/// One partition, small batches and no pipelining, so that calls come one by one.
pub async fn session(server: Server) -> (SessionContext, RemoteFunctions) {
    let config = SessionConfig::new()
        .with_target_partitions(1)
        .with_batch_size(BATCH_ROWS);
    let ctx = SessionContext::new_with_config(config.with_information_schema(true));
    let builder = RemoteFunctions::builder().server(server).pipelining(false);
    let functions = builder.connect().await.unwrap();
    functions.attach(&ctx).unwrap();
    (ctx, functions)
}

/// The sum of `f` over 1 to `rows`.
pub fn sum_of_f(rows: usize) -> String {
    format!("SELECT sum(f(CAST(value AS INT))) FROM generate_series(1, {rows})")
}

/// All cells, row by row, with spaces between them.
pub async fn cells(frame: DataFrame) -> Result<String> {
    let mut cells = Vec::new();
    for batch in frame.collect().await? {
        for row in 0..batch.num_rows() {
            cells.extend(
                batch
                    .columns()
                    .iter()
                    .map(|column| array_value_to_string(column, row).unwrap()),
            );
        }
    }
    Ok(cells.join(" "))
}

pub async fn try_query(ctx: &SessionContext, sql: &str) -> Result<String> {
    cells(ctx.sql(sql).await?).await
}

pub async fn query(ctx: &SessionContext, sql: &str) -> String {
    try_query(ctx, sql)
        .await
        .unwrap_or_else(|error| panic!("{sql}: {error}"))
}

pub fn remote(error: DataFusionError) -> Error {
    Error::find(&error)
        .unwrap_or_else(|| panic!("not a remote error: {error}"))
        .clone()
}

pub async fn failure(ctx: &SessionContext, sql: &str) -> Error {
    remote(try_query(ctx, sql).await.expect_err(sql))
}

#[track_caller]
pub fn assert_says(error: &dyn std::fmt::Display, words: &[&str]) {
    let text = error.to_string();
    for word in words {
        assert!(text.contains(word), "{word:?} is not in {text:?}");
    }
}

pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(
            started.elapsed() < Duration::from_secs(30),
            "never happened: {what}"
        );
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
