//! What goes on the wire, and from which threads.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use arrow::array::{Array, Int32Array, RecordBatch, StringViewArray, StructArray};
use arrow::datatypes::{DataType, Field};
use datafusion::prelude::{SessionContext, col};
use datafusion_flight_udf::{RemoteFunctions, RemoteUdf};

use crate::support::scripted::{Function, Scripted, Step, plus, send};
use crate::support::*;

#[tokio::test]
async fn batches_and_queries_share_a_stream() {
    let server = Scripted::start([Function::adding(1)]);
    let (ctx, _) = session(server.server()).await;
    for _ in 0..2 {
        assert_eq!(query(&ctx, &sum_of_f(100)).await, "5150");
    }
    assert_eq!(server.batch_count(), 50);
    // The first stream is a trial. A stall of the machine can cost another.
    assert!(server.state.streams.load(SeqCst) <= 4);
    server.deploy([]);
    eventually("its streams close", async || {
        server.state.open_streams.load(SeqCst) == 0
    })
    .await;
}

#[test]
fn every_kind_of_runtime_can_call() {
    let server = Scripted::start([Function::immutable(|_, batch| {
        vec![
            Step::Wait(std::time::Duration::from_millis(2)),
            plus(1, batch),
        ]
    })]);
    let run = |server| async move {
        let (ctx, _) = session(server).await;
        // Enough batches to spend a task's cooperative budget.
        assert_eq!(query(&ctx, &sum_of_f(280)).await, "39620");
    };
    let multi = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .build()
        .unwrap();
    let single = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    for runtime in [multi, single] {
        runtime.block_on(run(server.server()));
        runtime
            .block_on(runtime.spawn(run(server.server())))
            .unwrap();
        let local = tokio::task::LocalSet::new();
        local
            .block_on(&runtime, local.spawn_local(run(server.server())))
            .unwrap();
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_waiting_call_leaves_the_runtime_free() {
    let server = Scripted::start([Function::plain(|_, _| vec![Step::Hang])]);
    let (ctx, _) = session(server.server()).await;
    let waiting = tokio::spawn(async move { try_query(&ctx, "SELECT f(1)").await });
    eventually("the call arrives", async || server.batch_count() == 1).await;
    assert_eq!(tokio::spawn(async { 1 + 1 }).await.unwrap(), 2);
    drop(server);
    assert!(waiting.await.unwrap().is_err());
}

#[tokio::test]
async fn a_dropped_query_cancels_its_call() {
    let server = Scripted::start([Function::immutable(|_, _| vec![Step::Hang])]);
    let ctx = SessionContext::new();
    RemoteFunctions::connect(&server.address)
        .await
        .unwrap()
        .attach(&ctx)
        .unwrap();
    let running = tokio::spawn(async move { try_query(&ctx, &sum_of_f(4)).await });
    eventually("the call arrives", async || server.batch_count() == 1).await;
    running.abort();
    eventually("the stream is reset", async || {
        server.state.open_streams.load(SeqCst) == 0
    })
    .await;
}

#[tokio::test]
async fn scalar_and_parted_replies_become_columns() {
    let ints = |values: Vec<i32>, marks| send(vec![Arc::new(Int32Array::from(values))], marks);
    let server = Scripted::start([Function::immutable(move |number, _| match number {
        0 => vec![ints(vec![9], r#"{"scalar":true}"#)],
        _ => vec![ints(vec![1], r#"{"more":true}"#), ints(vec![2, 3, 4], "")],
    })]);
    let (ctx, _) = session(server.server()).await;
    let sql = "SELECT f(CAST(value AS INT)) FROM generate_series(1, 8)";
    assert_eq!(query(&ctx, sql).await, "9 9 9 9 1 2 3 4");
}

#[tokio::test]
async fn what_a_plain_server_leaves_beneath_a_null_struct_is_not_read() {
    let cents = Field::new("cents", DataType::Int32, false);
    let declared = Field::new_struct("y", vec![cents.clone()], true);
    let function = Function::plain(move |_, batch| {
        let valid = Some(vec![true, false, false, true].into());
        let prices = StructArray::new(vec![cents.clone()].into(), batch.columns().to_vec(), valid);
        vec![send(vec![Arc::new(prices)], "")]
    });
    let server = Scripted::start([Function {
        results: vec![declared.clone()],
        ..function
    }]);
    let (ctx, functions) = session(server.server()).await;
    let sql = "SELECT sum(f(CAST(value AS INT))['cents']) FROM generate_series(1, 4)";
    assert_eq!(query(&ctx, sql).await, "5");
    assert_eq!(
        **RemoteUdf::of(&functions.udfs()[0]).unwrap().result_field(),
        declared
    );
}

#[tokio::test]
async fn a_literal_crosses_once_unless_the_server_is_plain() {
    let args = vec![
        Field::new("x", DataType::Int32, true),
        Field::new("tag", DataType::Utf8, true),
    ];
    for (function, columns) in [
        (Function::adding(1), 1),
        (Function::plain(|_, batch| vec![plus(1, batch)]), 2),
    ] {
        let server = Scripted::start([Function {
            args: args.clone(),
            ..function
        }]);
        let (ctx, _) = session(server.server()).await;
        query(&ctx, "SET flight_udf.query_id = 'q\"1'").await;
        assert_eq!(
            query(
                &ctx,
                "SELECT f(CAST(value AS INT), 'a') FROM generate_series(1, 3)"
            )
            .await,
            "2 3 4"
        );
        let (batch, tags) = server.state.batches.lock().unwrap().remove(0);
        let extended = columns == 1;
        assert_eq!((batch.num_columns(), batch.num_rows()), (columns, 3));
        assert_eq!(
            batch.schema().metadata().contains_key("flight_udf.scalars"),
            extended
        );
        assert_eq!(
            tags,
            if extended {
                r#"{"queryId":"q\"1"}"#
            } else {
                ""
            }
        );
    }
}

#[tokio::test]
async fn an_immutable_function_gets_each_dictionary_value_once() {
    let sql = "SELECT f(arrow_cast(nullif(value % 3, 0), 'Dictionary(Int8, Int16)')) FROM generate_series(1, 4)";
    for (volatility, rows) in [("immutable", 3), ("volatile", 4)] {
        let server = Scripted::start([Function::adding(1).with("volatility", volatility)]);
        let (ctx, _) = session(server.server()).await;
        assert_eq!(query(&ctx, sql).await, "2 3  2");
        assert_eq!(server.state.batches.lock().unwrap()[0].0.num_rows(), rows);
    }
}

#[tokio::test]
async fn a_large_batch_is_split_and_keeps_its_order() {
    let text = vec![Field::new("text", DataType::Utf8, true)];
    let echo = Function::plain(|_, batch| vec![send(batch.columns().to_vec(), "")]);
    // The scripted server takes gRPC's usual 4 MiB.
    let server = Scripted::start([Function {
        args: text.clone(),
        results: text,
        ..echo
    }]);
    let (ctx, functions) = session(server.server()).await;
    query(&ctx, "SET datafusion.execution.batch_size = 8192").await;
    let skewed = (0..400).map(|i| i.to_string().repeat(if i % 100 < 5 { 200_000 } else { 1 }));
    let texts = Arc::new(StringViewArray::from_iter_values(skewed));
    let frame = ctx
        .read_batch(RecordBatch::try_from_iter([("text", texts.clone() as _)]).unwrap())
        .unwrap();
    let echoed = frame
        .select([functions.udfs()[0].call(vec![col("text")])])
        .unwrap()
        .collect()
        .await
        .unwrap();
    let expected = arrow::compute::cast(&*texts, &DataType::Utf8).unwrap();
    assert!(echoed[0].column(0).to_data() == expected.to_data());
    assert!(server.batch_count() >= 5);
}

#[tokio::test]
async fn a_plain_server_may_end_each_stream_after_one_batch() {
    let function = Function::plain(|_, batch| vec![plus(1, batch), Step::End]);
    let server = Scripted::start([function]);
    let immutable = server
        .server()
        .plain_volatility(datafusion::logical_expr::Volatility::Immutable);
    let (ctx, _) = session(immutable).await;
    assert_eq!(query(&ctx, &sum_of_f(100)).await, "5150");
}
