//! Which rows reach the server when arguments repeat.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use arrow::array::{ArrayRef, AsArray, Int32Array, RecordBatch};
use arrow::datatypes::Int32Type;
use datafusion::datasource::MemTable;
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryConsumer, MemoryPool};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::{ExecutionPlan, collect, common};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_flight_udf::{ErrorKind, RemoteFunctions};
use futures::{FutureExt, StreamExt};
use tonic::Code;

use crate::support::scripted::{Function, Scripted, Step, plus, send, status};
use crate::support::*;

fn values(batch: &RecordBatch) -> Vec<i32> {
    let column = batch.column(0).as_primitive::<Int32Type>();
    column.values().to_vec()
}

/// The values of each batch that the server has had.
fn sent(server: &Scripted) -> Vec<Vec<i32>> {
    let batches = server.state.batches.lock().unwrap();
    batches.iter().map(|(batch, _)| values(batch)).collect()
}

fn rows_sent(server: &Scripted) -> usize {
    sent(server).concat().len()
}

/// So slow that sharing always pays, and that partitions overlap.
fn slow() -> Function {
    Function::immutable(|_, batch| vec![Step::Wait(Duration::from_millis(30)), plus(1, batch)])
}

fn failing_at(row: usize, kind: &str, code: Code) -> Step {
    let trailer = format!(r#"{{"kind":"{kind}","row":{row}}}"#);
    Step::Fail(status(code, &format!("f failed at row {row}"), &trailer))
}

async fn attach(server: &Scripted, ctx: SessionContext) -> SessionContext {
    let functions = RemoteFunctions::connect(&server.address).await.unwrap();
    functions.attach(&ctx).unwrap();
    ctx
}

async fn pipelined(server: &Scripted, partitions: usize, batch_size: usize) -> SessionContext {
    let config = SessionConfig::new().with_target_partitions(partitions);
    let config = config.with_batch_size(batch_size);
    attach(server, SessionContext::new_with_config(config)).await
}

/// A plan of `f(x)` with one batch in each partition, which the test can start one by one.
async fn two_partitions(
    server: &Scripted,
    rows: [&[i32]; 2],
) -> (SessionContext, Arc<dyn ExecutionPlan>) {
    let ctx = pipelined(server, 2, 100).await;
    let batch = |rows: &[i32]| {
        let column: ArrayRef = Arc::new(Int32Array::from(rows.to_vec()));
        vec![RecordBatch::try_from_iter([("x", column)]).unwrap()]
    };
    let partitions = rows.map(batch).to_vec();
    let table = MemTable::try_new(partitions[0][0].schema(), partitions).unwrap();
    ctx.register_table("t", Arc::new(table)).unwrap();
    let frame = ctx.sql("SELECT f(x) FROM t").await.unwrap();
    (ctx, frame.create_physical_plan().await.unwrap())
}

const REPEATS: &str = "SELECT sum(f((value % 10)::INT)) FROM range(1000)";

#[tokio::test]
async fn each_value_is_sent_once_over_batches_and_partitions() {
    for (volatility, pipelining, expected) in [
        ("immutable", true, 10),
        ("stable", true, 10),
        ("immutable", false, 10),
        ("volatile", true, 1000),
    ] {
        let server = Scripted::start([slow().with("volatility", volatility)]);
        let ctx = pipelined(&server, 4, 7).await;
        query(
            &ctx,
            &format!("SET flight_udf_pipeline.enabled = {pipelining}"),
        )
        .await;
        assert_eq!(query(&ctx, REPEATS).await, "5500");
        assert_eq!(rows_sent(&server), expected, "{volatility}, {pipelining}");
    }
}

#[tokio::test]
async fn explain_analyze_counts_shared_rows_and_a_setting_turns_sharing_off() {
    let server = Scripted::start([Function::adding(1)]);
    let ctx = pipelined(&server, 1, 100).await;
    let explain = format!("EXPLAIN ANALYZE {REPEATS}");
    assert_says(
        &query(&ctx, &explain).await,
        &["remote_rows=10,", "shared_rows=990"],
    );
    query(&ctx, "SET flight_udf.sharing_bytes = 0").await;
    assert_says(&query(&ctx, &explain).await, &["shared_rows=0"]);
    assert_eq!(rows_sent(&server), 1010);
}

#[tokio::test]
async fn two_places_in_a_query_share() {
    let server = Scripted::start([slow()]);
    let ctx = pipelined(&server, 1, 7).await;
    let sql = "SELECT sum(f(f((value % 10)::INT))) FROM range(1000) WHERE f((value % 5)::INT) > 0";
    assert_eq!(query(&ctx, sql).await, "6500");
    assert_eq!(rows_sent(&server), 11);
}

#[tokio::test]
async fn a_scalar_subquery_shares_with_the_query_around_it() {
    let server = Scripted::start([slow()]);
    let ctx = pipelined(&server, 2, 7).await;
    let call = "f((value % 10)::INT)";
    let sql = format!(
        "SELECT count(*) FROM range(100) WHERE {call} > (SELECT avg({call}) FROM range(100))"
    );
    assert_eq!(query(&ctx, &sql).await, "50");
    assert_eq!(rows_sent(&server), 10);
}

#[tokio::test]
async fn a_long_batch_of_few_values_names_the_first_row_of_the_one_that_failed() {
    let server = Scripted::start([Function::immutable(|number, batch| match number {
        0 => vec![plus(1, batch)],
        _ => vec![failing_at(2, "function_error", Code::Unknown)],
    })]);
    let ctx = pipelined(&server, 1, 8192).await;
    let sql = "SELECT sum(f((value / 1000)::INT)) FROM range(5000)";
    assert_eq!(query(&ctx, sql).await, "15000");
    assert_eq!(failure(&ctx, sql).await.row(), Some(2000));
    assert_eq!(sent(&server), [[0, 1, 2, 3, 4]; 2]);
}

#[tokio::test]
async fn a_costly_function_is_shared_even_after_a_long_run_of_distinct_rows() {
    let server = Scripted::start([Function::immutable(|_, batch| {
        vec![send(vec![batch.column(0).clone()], r#"{"costly":true}"#)]
    })]);
    let ctx = pipelined(&server, 1, 8192).await;
    let sql = "SELECT max(f((value % 150000)::INT)) FROM range(300000)";
    assert_eq!(query(&ctx, sql).await, "149999");
    assert_eq!(rows_sent(&server), 150_000);
}

#[tokio::test]
async fn under_a_limit_rows_that_needed_no_call_open_the_window_only_a_little() {
    let server = Scripted::start([Function::immutable(|_, batch| {
        vec![Step::Wait(Duration::from_millis(50)), plus(1, batch)]
    })]);
    let ctx = pipelined(&server, 1, 8192).await;
    let guarded = "CASE WHEN value >= 30000 THEN f(value::INT) > 0 ELSE false END";
    let sql = format!("SELECT count(*) FROM (SELECT * FROM range(99000) WHERE {guarded} LIMIT 3)");
    assert_eq!(query(&ctx, &sql).await, "3");
    assert!(rows_sent(&server) <= 2048, "{}", rows_sent(&server));
}

#[tokio::test]
async fn under_a_limit_sparse_calls_are_still_sent_many_at_a_time() {
    let server = Scripted::start([Function::immutable(|_, batch| {
        vec![Step::Wait(Duration::from_millis(50)), plus(1, batch)]
    })]);
    let ctx = pipelined(&server, 1, 8192).await;
    let none = "SELECT * FROM range(100000) WHERE f((value / 1000)::INT) < 0 LIMIT 3";
    let sql = format!("SELECT count(*) FROM ({none})");
    assert_eq!(query(&ctx, &sql).await, "0");
    assert!(server.batch_count() < 40, "{}", server.batch_count());
}

#[tokio::test]
async fn nothing_outlives_a_run() {
    let server = Scripted::start([slow().with("volatility", "stable")]);
    let ctx = pipelined(&server, 1, 100).await;
    query(&ctx, &format!("PREPARE again AS {REPEATS}")).await;
    for _ in 0..2 {
        query(&ctx, "EXECUTE again").await;
    }
    assert_eq!(rows_sent(&server), 20);

    // The same plan and the same context, even while an earlier run is still open.
    let frame = ctx
        .sql("SELECT f((value % 10)::INT) FROM range(1000)")
        .await;
    let plan = frame.unwrap().create_physical_plan().await.unwrap();
    let task = ctx.task_ctx();
    let mut open = plan.execute(0, task.clone()).unwrap();
    open.next().await.unwrap().unwrap();
    for _ in 0..2 {
        collect(plan.clone(), task.clone()).await.unwrap();
    }
    assert_eq!(rows_sent(&server), 50);
}

#[tokio::test]
async fn a_partition_waits_for_another_and_calls_by_itself_if_that_is_dropped() {
    let server = Scripted::start([Function::immutable(|number, batch| match number {
        0 => vec![Step::Hang],
        _ => vec![plus(1, batch)],
    })]);
    let (ctx, plan) = two_partitions(&server, [&[1, 2], &[2, 3, 2]]).await;
    let task = ctx.task_ctx();
    let mut first = plan.execute(0, task.clone()).unwrap();
    assert!(first.next().now_or_never().is_none());
    eventually("the first call", async || server.batch_count() == 1).await;
    let second = tokio::spawn(common::collect(plan.execute(1, task).unwrap()));
    eventually("the second call", async || server.batch_count() == 2).await;
    drop(first);
    assert_eq!(values(&second.await.unwrap().unwrap()[0]), [3, 4, 3]);
    assert_eq!(sent(&server), [vec![1, 2], vec![3], vec![2]]);
}

#[tokio::test]
async fn only_the_row_that_failed_takes_over_a_failure() {
    for (kind, code) in [
        ("function_error", Code::Unknown),
        ("timeout", Code::DeadlineExceeded),
    ] {
        for second_rows in [&[3, 1][..], &[3, 3, 1, 13]] {
            let server =
                Scripted::start([Function::immutable(move |number, batch| match number {
                    0 => vec![
                        Step::Wait(Duration::from_millis(500)),
                        failing_at(1, kind, code),
                    ],
                    _ => vec![plus(1, batch)],
                })]);
            let (ctx, plan) = two_partitions(&server, [&[1, 1, 13], second_rows]).await;
            let task = ctx.task_ctx();
            let first = tokio::spawn(common::collect(plan.execute(0, task.clone()).unwrap()));
            eventually("the first call", async || server.batch_count() == 1).await;
            let second = common::collect(plan.execute(1, task).unwrap()).await;

            let error = remote(first.await.unwrap().unwrap_err());
            assert_eq!(error.row(), Some(2));
            assert_says(&error, &["f failed at row 2"]);
            if second_rows.contains(&13) {
                let error = remote(second.unwrap_err());
                assert_eq!((error.row(), server.batch_count()), (Some(3), 2));
                assert_says(&error, &["f failed at row 3"]);
            } else {
                assert_eq!(values(&second.unwrap()[0]), [4, 2]);
            }
        }
    }
}

#[tokio::test]
async fn rows_beyond_a_limit_neither_fail_nor_hold_up_those_before_it() {
    for hangs in [false, true] {
        let server = Scripted::start([Function::immutable(move |_, batch| {
            match values(batch).iter().position(|x| *x < 0) {
                Some(_) if hangs => vec![Step::Hang],
                Some(row) => vec![failing_at(row, "function_error", Code::Unknown)],
                None => vec![plus(1, batch)],
            }
        })]);
        let ctx = pipelined(&server, 1, 4).await;
        // From the third batch on, each has a bad row beside the new values of the second.
        let x = "CASE WHEN value < 8 THEN value WHEN value % 4 = 0 THEN -1 ELSE 4 + value % 4 END";
        let sql = format!(
            "SELECT count(*) FROM (SELECT * FROM range(99) WHERE f(({x})::INT) > 0 LIMIT 8)"
        );
        for _ in 0..20 {
            assert_eq!(query(&ctx, &sql).await, "8");
        }
    }
}

#[tokio::test]
async fn under_a_limit_a_slow_function_gets_few_more_rows_than_are_needed() {
    let server = Scripted::start([Function::immutable(|_, batch| {
        vec![Step::Wait(Duration::from_millis(50)), plus(1, batch)]
    })]);
    let ctx = pipelined(&server, 1, 8192).await;
    let sql =
        "SELECT count(*) FROM (SELECT * FROM range(100000) WHERE f(value::INT) % 10 = 0 LIMIT 20)";
    assert_eq!(query(&ctx, sql).await, "20");
    assert!(
        (200..=600).contains(&rows_sent(&server)),
        "{}",
        rows_sent(&server)
    );
}

#[tokio::test]
async fn memory_is_reserved_bounded_and_given_back() {
    const POOL: usize = 4 << 20;
    let server = Scripted::start([Function::adding(1)]);
    let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(POOL));
    let runtime = RuntimeEnvBuilder::new().with_memory_pool(pool.clone());
    let config = SessionConfig::new()
        .with_target_partitions(1)
        .with_batch_size(500);
    let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap());
    let ctx = attach(&server, ctx).await;
    query(&ctx, "SET flight_udf_pipeline.enabled = false").await;

    let frame = ctx.sql("SELECT f(value::INT) FROM range(60000)").await;
    let mut batches = frame.unwrap().execute_stream().await.unwrap();
    let (mut most, mut results) = (0, Vec::new());
    while let Some(batch) = batches.next().await {
        results.extend(values(&batch.unwrap()));
        most = most.max(pool.reserved());
    }
    assert_eq!(results, Vec::from_iter(1..=60000));
    assert!((POOL / 20..POOL / 7).contains(&most), "{most}");
    assert_eq!(pool.reserved(), 0);

    // A pool that others have filled still leaves room for a few values.
    let others = MemoryConsumer::new("others").register(&pool);
    others.grow(POOL);
    let before = rows_sent(&server);
    let frame = ctx
        .sql("SELECT f((value % 10)::INT) FROM range(5000)")
        .await;
    frame.unwrap().collect().await.unwrap();
    assert_eq!(rows_sent(&server) - before, 10);
}

#[tokio::test]
async fn a_task_can_be_cancelled_without_dropping_it() {
    use datafusion_flight_udf::pipeline::Cancellation;
    let server = Scripted::start([Function::immutable(|_, _| vec![Step::Hang])]);
    let cancellation = Arc::new(Cancellation::default());
    let config = SessionConfig::new().with_extension(cancellation.clone());
    let ctx = attach(&server, SessionContext::new_with_config(config)).await;
    let running = tokio::spawn(async move { failure(&ctx, REPEATS).await });
    eventually("the call", async || server.batch_count() == 1).await;
    cancellation.cancel();
    assert_eq!(running.await.unwrap().kind(), ErrorKind::Cancelled);
    let open_streams = || server.state.open_streams.load(SeqCst);
    eventually("the call's end", async || open_streams() == 0).await;
}
