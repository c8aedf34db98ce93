//! How lifted calls behave in a program that embeds DataFusion in a way of its own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::memory_pool::{
    GreedyMemoryPool, MemoryConsumer, MemoryPool, UnboundedMemoryPool,
};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, displayable};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_flight_udf::{RemoteFunctions, pipeline};

use crate::database::{Mode, open};
use crate::server::Server;

/// DataFusion alone would call `jitter` twice, for the filter and for the sum.
const ONE_CALL: &str =
    "SELECT sum(y) FROM (SELECT coalesce(jitter(value), 0) AS y FROM range(10)) WHERE y > 4";

fn config() -> SessionConfig {
    SessionConfig::new()
        .with_target_partitions(1)
        .with_batch_size(10)
}

async fn connect(server: &Server, pipelining: bool) -> Result<RemoteFunctions> {
    let builder = RemoteFunctions::builder().server(server.address.parse()?);
    Ok(builder.pipelining(pipelining).connect().await?)
}

async fn first_number(frame: DataFrame) -> Result<i64> {
    let batches = frame.collect().await?;
    Ok(batches[0].column(0).as_primitive::<Int64Type>().value(0))
}

async fn number(context: &SessionContext, sql: &str) -> Result<i64> {
    first_number(context.sql(sql).await?).await
}

async fn assert_one_pipelined_call(frame: DataFrame) -> Result<()> {
    let plan = frame.clone().create_physical_plan().await?;
    let plan = displayable(plan.as_ref()).indent(false).to_string();
    assert!(plan.contains("PipelineExec: expr=[jitter("), "{plan}");
    assert_eq!(plan.matches("jitter(").count(), 1, "{plan}");
    assert_eq!(first_number(frame).await?, 35);
    Ok(())
}

async fn until(what: &str, mut holds: impl AsyncFnMut() -> Result<bool>) -> Result<()> {
    let started = Instant::now();
    while !holds().await? {
        assert!(started.elapsed().as_secs() < 20, "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(())
}

/// Runs `sql` until the task is dropped.
fn start(context: &SessionContext, sql: &str) -> SpawnedTask<Result<i64>> {
    let (context, sql) = (context.clone(), sql.to_owned());
    SpawnedTask::spawn(async move { number(&context, &sql).await })
}

async fn session_with_pool(server: &Server, pool: Arc<dyn MemoryPool>) -> Result<SessionContext> {
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(pool)
        .build_arc()?;
    let context = SessionContext::new_with_config_rt(config(), runtime);
    connect(server, true).await?.attach(&context)?;
    Ok(context)
}

#[tokio::test(flavor = "multi_thread")]
async fn dropping_a_query_cancels_its_calls_wherever_they_are() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    for mode in [Mode::Pipelined, Mode::Plain] {
        let context = open(&server, mode, config()).await?;
        for sql in [
            "SELECT value FROM range(5) ORDER BY hang_from(value, 0)",
            "SELECT sum(value) OVER (PARTITION BY hang_from(value, 0)) FROM range(5)",
            "SELECT a.value FROM range(5) a JOIN range(5) b ON hang_from(a.value, 0) = b.value",
            "SELECT a.value FROM range(5) a FULL JOIN range(2) b ON hang_from(a.value + b.value, 0) > 1",
            "SELECT * FROM (VALUES (hang_from(1, 0)))",
        ] {
            let query = start(&context, sql);
            let hanging = async || number(&context, "SELECT hanging()").await;
            until(sql, async || Ok(hanging().await? > 0)).await?;
            drop(query);
            until(sql, async || Ok(hanging().await? == 0)).await?;
        }
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_in_flight_is_reserved_in_the_memory_pool() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    let pool = Arc::new(UnboundedMemoryPool::default());
    let context = session_with_pool(&server, pool.clone()).await?;
    let query = start(&context, "SELECT hang_from(value, 0) FROM range(1000)");
    let eight_batches = 8 * 10 * size_of::<i64>();
    until("a reservation", async || {
        Ok(pool.reserved() == eight_batches)
    })
    .await?;
    drop(query);
    until("its release", async || Ok(pool.reserved() == 0)).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_memory_pool_slows_a_query_and_does_not_fail_it() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(1 << 20));
    let context = session_with_pool(&server, pool.clone()).await?;
    let other_query = MemoryConsumer::new("another query").register(&pool);
    other_query.try_grow(1 << 20)?;
    let frame = context.sql("SELECT overlap(value) FROM range(200)").await?;
    let batches = frame.collect().await?;
    let overlaps = batches
        .iter()
        .flat_map(|it| it.column(0).as_primitive::<Int64Type>());
    assert_eq!(Vec::from_iter(overlaps.flatten()), [1; 200]);
    assert_eq!(pool.reserved(), 1 << 20);
    Ok(())
}

#[derive(Debug)]
struct OwnPlanner;

#[async_trait]
impl QueryPlanner for OwnPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planner = DefaultPhysicalPlanner::default();
        planner.create_physical_plan(plan, session).await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_program_keeps_its_own_query_planner() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    let builder = SessionStateBuilder::new_with_default_features();
    let state = builder.with_query_planner(Arc::new(OwnPlanner)).build();
    let context = SessionContext::new_with_state(state);
    connect(&server, true).await?.attach(&context)?;
    assert_eq!(
        format!("{:?}", context.state().query_planner()),
        "OwnPlanner"
    );
    assert_one_pipelined_call(context.sql(ONE_CALL).await?).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plan_may_be_optimized_again() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    let context = open(&server, Mode::Pipelined, config()).await?;
    let optimized = context.sql(ONE_CALL).await?.into_optimized_plan()?;
    assert_one_pipelined_call(DataFrame::new(context.state(), optimized)).await
}

#[tokio::test(flavor = "multi_thread")]
async fn functions_that_are_registered_by_hand_need_only_the_rules() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    let mut state = SessionContext::new().state();
    pipeline::install(&mut state);
    let context = SessionContext::new_with_state(state);
    for function in connect(&server, true).await?.udfs() {
        context.register_udf(Arc::unwrap_or_clone(function));
    }
    assert_one_pipelined_call(context.sql(ONE_CALL).await?).await
}

#[tokio::test(flavor = "multi_thread")]
async fn attaching_without_pipelining_keeps_prepared_statements() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    let context = SessionContext::new();
    context.sql("PREPARE early AS SELECT 7").await?;
    connect(&server, false).await?.attach(&context)?;
    assert_eq!(number(&context, "EXECUTE early").await?, 7);
    assert_eq!(number(&context, ONE_CALL).await?, 35);
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_chain_of_guarded_calls_plans_on_a_worker_threads_stack() -> Result<()> {
    let server = Server::start(&["pipeline.js"]);
    let context = open(&server, Mode::Pipelined, config()).await?;
    let branches = (0..100).map(|n| format!("WHEN fail_from(value, 1000) = {n} THEN {n}"));
    let branches = Vec::from_iter(branches).join(" ");
    let sql = format!("SELECT sum(CASE {branches} END) FROM range(95, 105)");
    let sum = start(&context, &sql).await.expect("no panic")?;
    assert_eq!(sum, (95..100).sum::<i64>());
    Ok(())
}
