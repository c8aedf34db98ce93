//! A batch is repeated only where that is safe, and only within the budget.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use datafusion_flight_udf::{ErrorKind, RemoteFunctions};
use tonic::Code;

use crate::support::proxy::{Link, Proxy};
use crate::support::scripted::{Function, Scripted, Step, plus, status};
use crate::support::*;

/// A server whose connection is cut while it works on its third batch.
fn cut_in_mid_batch(volatility: &str) -> (Scripted, Proxy) {
    let slot = Arc::new(OnceLock::<Proxy>::new());
    let proxy = slot.clone();
    let function = Function::immutable(move |number, batch| match number {
        2 => {
            proxy.get().unwrap().set(Link::Up);
            vec![Step::Hang]
        }
        _ => vec![plus(1, batch)],
    });
    let server = Scripted::start([function.with("volatility", volatility)]);
    let proxy = slot.get_or_init(|| Proxy::to(&server.address)).clone();
    (server, proxy)
}

#[tokio::test]
async fn a_cut_batch_is_repeated() {
    for volatility in ["immutable", "stable"] {
        let (server, proxy) = cut_in_mid_batch(volatility);
        let (ctx, _) = session(proxy.server()).await;
        assert_eq!(query(&ctx, &sum_of_f(20)).await, "230");
        assert_eq!(server.batch_count(), 6);
    }
}

#[tokio::test]
async fn a_cut_volatile_batch_is_not() {
    let (server, proxy) = cut_in_mid_batch("volatile");
    let (ctx, _) = session(proxy.server()).await;
    let error = failure(&ctx, &sum_of_f(20)).await;
    assert_eq!(
        (error.kind(), server.batch_count()),
        (ErrorKind::Unavailable, 3)
    );
    assert_says(&error, &["function f", &proxy.address, "volatile"]);
    assert_eq!(query(&ctx, &sum_of_f(20)).await, "230");
}

#[tokio::test]
async fn a_stale_stream_does_not_fail_a_volatile_call() {
    let server = Scripted::start([Function::adding(1).with("volatility", "volatile")]);
    let proxy = Proxy::to(&server.address);
    let (ctx, functions) = session(proxy.server()).await;
    assert_eq!(query(&ctx, &sum_of_f(20)).await, "230");
    proxy.set(Link::Down);
    eventually("the connection is lost", async || {
        functions.refresh().await.is_err()
    })
    .await;
    std::thread::spawn({
        let proxy = proxy.clone();
        move || {
            std::thread::sleep(Duration::from_millis(200));
            proxy.set(Link::Up);
        }
    });
    assert_eq!(query(&ctx, &sum_of_f(20)).await, "230");
    assert_eq!(server.batch_count(), 10);
}

#[tokio::test]
async fn the_servers_own_refusals_are_repeated_only_if_nothing_started() {
    for (code, kind, not_started, repeated) in [
        (Code::Unavailable, "unavailable", true, true),
        (Code::ResourceExhausted, "overloaded", true, true),
        (Code::ResourceExhausted, "overloaded", false, false),
        (Code::InvalidArgument, "bad_input", true, false),
        (Code::Unknown, "function_error", false, false),
        (Code::DeadlineExceeded, "timeout", false, false),
        (Code::Aborted, "worker_crashed", false, false),
        (Code::ResourceExhausted, "out_of_memory", false, false),
    ] {
        let trailer = format!(r#"{{"kind":"{kind}","notStarted":{not_started}}}"#);
        let function = Function::immutable(move |number, batch| {
            vec![if number < 2 {
                Step::Fail(status(code, "no", &trailer))
            } else {
                plus(1, batch)
            }]
        });
        let server = Scripted::start([function.with(
            "volatility",
            if repeated { "volatile" } else { "immutable" },
        )]);
        let (ctx, _) = session(server.server()).await;
        let outcome = try_query(&ctx, &sum_of_f(1)).await.ok();
        assert_eq!(outcome.as_deref(), repeated.then_some("2"), "{kind}");
        assert_eq!(server.batch_count(), if repeated { 3 } else { 1 }, "{kind}");
    }
}

#[tokio::test]
async fn the_optimizer_does_not_repeat_a_failed_call_on_constants() {
    let timeout = || {
        status(
            Code::DeadlineExceeded,
            "f timed out",
            r#"{"kind":"timeout","notStarted":false}"#,
        )
    };
    let server = Scripted::start([Function::immutable(move |_, _| vec![Step::Fail(timeout())])]);
    let (ctx, _) = session(server.server()).await;
    for queries in 1..=2 {
        assert_eq!(
            failure(&ctx, "SELECT f(1)").await.kind(),
            ErrorKind::Timeout
        );
        assert_eq!(server.batch_count(), queries);
    }
}

#[tokio::test]
async fn an_outage_has_one_budget() {
    let budget = Duration::from_secs(2);
    let server = Scripted::start([Function::adding(1)]);
    let proxy = Proxy::to(&server.address);
    let (ctx, _) = session(proxy.server().retry_budget(budget)).await;
    proxy.set(Link::Down);
    let started = Instant::now();
    for _ in 0..20 {
        let error = failure(&ctx, &sum_of_f(20)).await;
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert_says(&error, &[&proxy.address, "retry budget of 2s"]);
    }
    assert!((budget..budget * 10).contains(&started.elapsed()));
    proxy.set(Link::Up);
    assert_eq!(query(&ctx, &sum_of_f(20)).await, "230");
}

#[tokio::test]
async fn a_frozen_server_is_an_error_with_its_address() {
    let server = Scripted::start([Function::adding(1)]);
    let proxy = Proxy::to(&server.address);
    let impatient = proxy
        .server()
        .keepalive(Duration::from_secs(2))
        .retry_budget(Duration::from_secs(1));
    let (ctx, _) = session(impatient.clone()).await;
    assert_eq!(query(&ctx, &sum_of_f(20)).await, "230");
    proxy.set(Link::Frozen);
    let connecting = RemoteFunctions::builder().server(impatient).connect();
    let sql = sum_of_f(20);
    let (connected, called) = tokio::join!(connecting, failure(&ctx, &sql));
    for error in [connected.unwrap_err(), called] {
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert_says(&error, &[&proxy.address]);
    }
}

#[tokio::test]
async fn a_slow_function_is_not_a_frozen_server() {
    let slow = Function::plain(|_, batch| vec![Step::Wait(Duration::from_secs(3)), plus(1, batch)]);
    let server = Scripted::start([slow]);
    let (ctx, _) = session(server.server().keepalive(Duration::from_secs(2))).await;
    assert_eq!(query(&ctx, "SELECT f(1)").await, "2");
}

#[tokio::test]
async fn a_call_timeout_ends_a_call_that_hangs() {
    let server = Scripted::start([Function::plain(|_, _| vec![Step::Hang])]);
    let (ctx, _) = session(server.server().call_timeout(Duration::from_millis(200))).await;
    let error = failure(&ctx, "SELECT f(1)").await;
    assert_eq!(error.kind(), ErrorKind::Timeout);
    assert_says(&error, &["function f", &server.address, "200ms"]);
}

#[tokio::test]
async fn a_slow_batch_gets_a_new_budget_for_a_later_outage() {
    const BUDGET: Duration = Duration::from_millis(300);
    for (outages, succeeds) in [(3, true), (usize::MAX, false)] {
        let lost = || Step::Fail(tonic::Status::unavailable("the proxy lost its upstream"));
        let server = Scripted::start([Function::immutable(move |number, batch| {
            match number < outages {
                true => vec![Step::Wait(BUDGET + BUDGET / 4), lost()],
                false => vec![plus(1, batch)],
            }
        })]);
        let (ctx, _) = session(server.server().retry_budget(BUDGET)).await;
        assert_eq!(try_query(&ctx, &sum_of_f(1)).await.is_ok(), succeeds);
        assert_eq!(server.batch_count(), if succeeds { 4 } else { 5 });
    }
}

#[tokio::test]
async fn a_queue_that_is_full_of_our_own_slow_batch_does_not_spend_the_budget() {
    let (first, slow) = (OnceLock::new(), Duration::from_secs(3));
    let server = Scripted::start([Function::immutable(move |number, batch| {
        let trailer = r#"{"kind":"overloaded","notStarted":true}"#;
        match (number, first.get_or_init(Instant::now).elapsed() < slow) {
            (0, _) => vec![Step::Wait(slow), plus(1, batch)],
            (_, true) => vec![Step::Fail(status(Code::ResourceExhausted, "full", trailer))],
            _ => vec![plus(1, batch)],
        }
    })]);
    let (ctx, _) = session(server.server().retry_budget(Duration::from_millis(1500))).await;
    let sql = sum_of_f(4);
    let sums = tokio::join!(query(&ctx, &sql), query(&ctx, &sql));
    assert_eq!(sums, ("14".into(), "14".into()));
}
