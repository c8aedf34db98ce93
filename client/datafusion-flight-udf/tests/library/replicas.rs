//! Several addresses as one server.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use datafusion_flight_udf::{ErrorKind, RemoteUdf, Server};

use crate::support::proxy::{Link, Proxy};
use crate::support::scripted::{Function, Scripted, Step};
use crate::support::*;

fn both(first: &str, second: &str) -> Server {
    format!("{first},{second}").parse().unwrap()
}

#[tokio::test]
async fn a_dead_replica_is_stepped_round_and_taken_back() {
    let [steady, flaky] = [0, 1].map(|_| Scripted::start([Function::adding(1)]));
    let proxy = Proxy::to(&flaky.address);
    let (ctx, _) =
        session(both(&steady.address, &proxy.address).retry_budget(Duration::ZERO)).await;
    assert_eq!(query(&ctx, &sum_of_f(200)).await, "20300");
    assert!(steady.batch_count() > 0 && flaky.batch_count() > 0);

    proxy.set(Link::Down);
    assert_eq!(query(&ctx, &sum_of_f(200)).await, "20300");
    let before = flaky.batch_count();
    proxy.set(Link::Up);
    eventually("it gets work again", async || {
        query(&ctx, &sum_of_f(20)).await == "230" && flaky.batch_count() > before
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_busy_replica_gets_no_more() {
    let replicas = [0, 1].map(|_| {
        Scripted::start([
            Function::adding(1),
            Function::plain(|_, _| vec![Step::Hang]).named("hang"),
        ])
    });
    let (ctx, _) = session(both(&replicas[0].address, &replicas[1].address)).await;
    let counts = || replicas.each_ref().map(Scripted::batch_count);
    let waiting = ctx.clone();
    tokio::spawn(async move { try_query(&waiting, "SELECT hang(1)").await });
    eventually("one replica is busy", async || counts() != [0, 0]).await;
    let expected = counts().map(|busy| if busy == 1 { 1 } else { 25 });
    assert_eq!(query(&ctx, &sum_of_f(100)).await, "5150");
    assert_eq!(counts(), expected);
}

#[tokio::test]
async fn a_replica_without_the_version_is_stepped_round() {
    let (full, empty) = (Scripted::start([Function::adding(1)]), Scripted::start([]));
    let (ctx, _) = session(both(&empty.address, &full.address)).await;
    assert_eq!(query(&ctx, &sum_of_f(200)).await, "20300");

    let planned = ctx.sql(&sum_of_f(1)).await.unwrap();
    *full.state.active.lock().unwrap() = vec![Function::adding(2)];
    // An open stream keeps its version.
    eventually("the streams close", async || {
        full.state.open_streams.load(SeqCst) == 0
    })
    .await;
    let error = remote(cells(planned).await.unwrap_err());
    assert_eq!(error.kind(), ErrorKind::UnknownVersion);
    assert_says(&error, &["version v1", &full.address, &empty.address]);
}

#[tokio::test]
async fn a_rollout_takes_effect_when_the_live_replicas_agree() {
    let [first, second] = [0, 1].map(|_| Scripted::start([Function::adding(1)]));
    let proxy = Proxy::to(&second.address);
    let (_, functions) = session(both(&first.address, &proxy.address)).await;
    let version = async || {
        functions.refresh().await.unwrap();
        functions
            .udfs()
            .first()
            .map(|udf| RemoteUdf::of(udf).unwrap().version().unwrap().to_owned())
    };
    first.deploy([Function::adding(2)]);
    assert_eq!(version().await.unwrap(), "v1");
    proxy.set(Link::Down);
    eventually("the dead replica has no say", async || {
        version().await.unwrap() == "v2"
    })
    .await;

    second.deploy([Function::adding(1), Function::adding(1).named("g")]);
    proxy.set(Link::Up);
    eventually("the stale replica returns", async || {
        functions.udfs().len() == 2
    })
    .await;
    assert_eq!(version().await.unwrap(), "v2");
}

#[tokio::test]
async fn a_dns_name_stands_for_its_addresses() {
    let server = Scripted::start([Function::adding(1)]);
    let (ctx, _) = session(
        server
            .address
            .replace("127.0.0.1", "localhost")
            .parse()
            .unwrap(),
    )
    .await;
    assert_eq!(query(&ctx, &sum_of_f(100)).await, "5150");
}
