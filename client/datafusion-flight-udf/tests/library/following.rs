//! Sessions follow the server, and each query keeps one version.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use arrow::datatypes::{DataType, Field};
use datafusion::prelude::{SessionContext, col};
use datafusion_flight_udf::{ErrorKind, RemoteFunctions, RemoteUdf};

use crate::support::scripted::{Function, Scripted, send};
use crate::support::*;

#[tokio::test]
async fn a_session_follows_without_its_handle_and_is_not_kept_alive() {
    let server = Scripted::start([]);
    let (ctx, functions) = session(server.server()).await;
    drop(functions);
    let sql = sum_of_f(1);
    for amount in [1, 2] {
        server.deploy([Function::adding(amount)]);
        let expected = (amount + 1).to_string();
        eventually("the version arrives", async || {
            try_query(&ctx, &sql).await.is_ok_and(|sum| sum == expected)
        })
        .await;
    }
    server.deploy([]);
    eventually("the function goes", async || ctx.sql(&sql).await.is_err()).await;

    let state = ctx.state_weak_ref();
    drop(ctx);
    eventually("the session is freed", async || state.strong_count() == 0).await;
    eventually("the polling stops", async || {
        let before = server.state.listings.load(SeqCst);
        tokio::time::sleep(std::time::Duration::from_millis(1200)).await;
        server.state.listings.load(SeqCst) == before
    })
    .await;
}

#[tokio::test]
async fn views_and_prepared_statements_follow_but_a_planned_query_does_not() {
    // The answer names the version, so that calls on constants need no decoding here.
    let version = |number: i32| {
        let answer = move || {
            send(
                vec![Arc::new(arrow::array::Int32Array::from(vec![number]))],
                r#"{"scalar":true}"#,
            )
        };
        [Function::immutable(move |_, _| vec![answer()]).with("version", &number.to_string())]
    };
    let server = Scripted::start(version(1));
    let (ctx, functions) = session(server.server()).await;
    let body = "SELECT f(0) AS a, f(CAST(value AS INT)) AS b, (SELECT max(f(7)) FROM generate_series(1, 2)) AS c FROM generate_series(1, 1)";
    query(&ctx, &format!("CREATE VIEW v AS {body}")).await;
    query(&ctx, "PREPARE p AS SELECT a, b, c, f($1), f(5) FROM v").await;
    assert_eq!(query(&ctx, "EXECUTE p(1)").await, "1 1 1 1 1");
    let planned = ctx.sql("SELECT *, f(3) FROM v").await.unwrap();

    server.deploy(version(2));
    functions.refresh().await.unwrap();
    assert_eq!(query(&ctx, "SELECT *, f(3) FROM v").await, "2 2 2 2");
    assert_eq!(query(&ctx, "EXECUTE p(1)").await, "2 2 2 2 2");
    assert_eq!(cells(planned).await.unwrap(), "1 1 1 1");

    let [changed] = version(3);
    server.deploy([Function {
        results: vec![Field::new("y", DataType::Float64, true)],
        ..changed
    }]);
    functions.refresh().await.unwrap();
    assert_says(
        &try_query(&ctx, "SELECT * FROM v").await.unwrap_err(),
        &["result of f has changed", "Float64"],
    );
    server.deploy([]);
    functions.refresh().await.unwrap();
    assert_says(
        &try_query(&ctx, "EXECUTE p(1)").await.unwrap_err(),
        &["f is no longer registered"],
    );
}

#[tokio::test]
async fn a_stored_call_follows_a_renamed_argument_but_none_that_may_have_moved() {
    // Adds 1 to its first argument.
    let version = |names: [&str; 2]| {
        let args = names
            .map(|name| Field::new(name, DataType::Int32, true))
            .into();
        [Function {
            args,
            ..Function::adding(1)
        }
        .with("version", &names.concat())]
    };
    let server = Scripted::start(version(["part", "whole"]));
    let (ctx, functions) = session(server.server()).await;
    query(&ctx, "CREATE TABLE t (a INT, b INT) AS VALUES (1, 4)").await;
    let body = "SELECT f(whole => b, part => a) AS named, f(a, b) AS positional FROM t";
    query(&ctx, &format!("CREATE VIEW v AS {body}")).await;
    query(&ctx, &format!("PREPARE p AS {body}")).await;
    for (names, follows) in [
        (["whole", "part"], false),
        (["WHOLE", "Part"], false),
        (["total", "part"], false),
        (["part", "total"], true),
        (["Part", "Whole"], true),
        (["denominator", "numerator"], false),
        (["part", "whole"], true),
    ] {
        server.deploy(version(names));
        functions.refresh().await.unwrap();
        for sql in ["SELECT * FROM v", "EXECUTE p"] {
            let outcome = try_query(&ctx, sql).await;
            if follows {
                assert_eq!(outcome.unwrap(), "2 2", "{names:?}");
            } else {
                assert_says(
                    &outcome.unwrap_err(),
                    &["arguments of f may have changed places", "Create it again"],
                );
            }
        }
    }
}

#[tokio::test]
async fn a_registered_state_needs_no_server_and_stays_as_it_is() {
    let server = Scripted::start([Function::adding(1)]);
    let functions = RemoteFunctions::connect(&server.address).await.unwrap();
    let context = || {
        let mut state = SessionContext::new().state();
        let id = state.session_id().to_owned();
        functions.register(&mut state);
        let rules = (state.analyzer().rules.len(), state.optimizers().len());
        functions.register(&mut state);
        assert_eq!(
            (state.analyzer().rules.len(), state.optimizers().len()),
            rules
        );
        assert_eq!(state.session_id(), id);
        SessionContext::new_with_state(state)
    };
    let old = context();
    server.deploy([Function::adding(2)]);
    functions.refresh().await.unwrap();
    assert_eq!(query(&old, &sum_of_f(1)).await, "2");
    assert_eq!(query(&context(), &sum_of_f(1)).await, "3");
    drop(server);
    eventually("the server is gone", async || {
        functions.refresh().await.is_err()
    })
    .await;
    assert!(context().sql(&sum_of_f(1)).await.is_ok());
}

#[tokio::test]
async fn an_encoded_function_calls_its_own_version_on_another_server() {
    let origin = Scripted::start([Function::adding(1)]);
    let (_, planner) = session(origin.server().prefix("p_").token("secret")).await;
    let udf = planner.udfs().remove(0);
    let bytes = RemoteUdf::of(&udf).unwrap().encode();
    let text = String::from_utf8_lossy(&bytes);
    assert!(!text.contains("secret") && !text.contains("127.0.0.1"));

    let sidecar = Scripted::start([Function::adding(2)]);
    let (ctx, executor) = session(sidecar.server().prefix("p_")).await;
    let decoded = executor.decode(&bytes).unwrap();
    assert_eq!(decoded, executor.decode(&bytes).unwrap());
    assert_ne!(decoded, executor.udfs()[0]);
    let frame = ctx
        .sql("SELECT CAST(value AS INT) AS x FROM generate_series(1, 2)")
        .await
        .unwrap();
    let frame = frame.select([decoded.call(vec![col("x")])]).unwrap();

    let error = remote(cells(frame.clone()).await.unwrap_err());
    assert_eq!(error.kind(), ErrorKind::UnknownVersion);
    assert_says(&error, &["p_f", "version v1", &sidecar.address]);
    sidecar
        .state
        .retained
        .lock()
        .unwrap()
        .push(Function::adding(1));
    assert_eq!(cells(frame).await.unwrap(), "2 3");
    assert_eq!(origin.batch_count(), 0);
}

#[tokio::test]
async fn an_update_lets_a_reader_take_the_sessions_lock_twice() {
    use std::time::{Duration, Instant};

    let server = Scripted::start([Function::adding(1)]);
    let (ctx, functions) = session(server.server()).await;
    let (state, (holding, held)) = (ctx.state_ref(), std::sync::mpsc::channel());
    // As EXECUTE does.
    let reader = std::thread::spawn(move || {
        let (_first, start) = (state.read(), Instant::now());
        holding.send(()).unwrap();
        while start.elapsed() < Duration::from_millis(500) {
            assert!(state.try_read_for(Duration::from_secs(10)).is_some());
            std::thread::sleep(Duration::from_millis(1));
        }
    });
    held.recv().unwrap();
    server.deploy([Function::adding(2)]);
    functions.refresh().await.unwrap();
    reader.join().unwrap();
    assert_eq!(try_query(&ctx, &sum_of_f(1)).await.unwrap(), "3");
}
