//! The library and the real server together. Each test has a server, so each covers much.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, ListArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Field;
use datafusion::execution::FunctionRegistry;
use datafusion::prelude::{SessionContext, col};
use datafusion_flight_udf::{ErrorKind, RemoteFunctions, Server, Tls};

use crate::support::node::{MODULE, Node, run};
use crate::support::*;

async fn errors_carry_the_authors_stack(ctx: &SessionContext) {
    let error = failure(
        ctx,
        "SELECT picky(CAST(value AS INT)) FROM generate_series(1, 4)",
    )
    .await;
    assert_eq!(
        (error.kind(), error.function()),
        (ErrorKind::Function, Some("picky"))
    );
    assert_eq!((error.class(), error.row()), (Some("RangeError"), Some(2)));
    assert_says(
        &error,
        &[
            "picky",
            "RangeError",
            "three is too many",
            "refuseThree",
            "functions.js:",
        ],
    );
}

async fn only_one_huge_row_meets_the_size_limit(ctx: &SessionContext) {
    query(ctx, "SET datafusion.execution.batch_size = 8192").await;
    let texts =
        "(SELECT repeat(CAST(value AS VARCHAR), 10000) AS text FROM generate_series(100, 199))";
    assert_eq!(
        query(
            ctx,
            &format!("SELECT count(*) FROM {texts} WHERE echo(text) = text")
        )
        .await,
        "100"
    );
    let padded = "SELECT sum(length(pad(CAST(value AS INT)))) FROM generate_series(30001, 30100)";
    assert_eq!(query(ctx, padded).await, "3005050");
    let error = failure(
        ctx,
        "SELECT echo(repeat('x', value)) FROM generate_series(2000000, 2000000)",
    )
    .await;
    assert_eq!(error.kind(), ErrorKind::Limit);
    assert_says(&error, &["echo", "one row"]);
}

async fn the_deepest_type_comes_back(ctx: &SessionContext) {
    let wrap = |items: ArrayRef, _| -> ArrayRef {
        let item = Field::new("item", items.data_type().clone(), true);
        Arc::new(ListArray::new(
            item.into(),
            OffsetBuffer::from_lengths([1]),
            items,
            None,
        ))
    };
    let column = (1..64).fold(Arc::new(Int32Array::from(vec![7])) as ArrayRef, wrap);
    let frame = ctx
        .read_batch(RecordBatch::try_from_iter([("x", column.clone())]).unwrap())
        .unwrap();
    let frame = frame
        .select([ctx.udf("deep").unwrap().call(vec![col("x")])])
        .unwrap();
    assert!(*frame.collect().await.unwrap()[0].column(0) == column.clone());
}

#[tokio::test]
async fn calls_work_and_the_session_follows() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::start(folder.path(), "127.0.0.1:0", &["--max-message-size", "1MB"]);
    let (ctx, _) = session(node.server()).await;

    let kinds = "SELECT kinds('é', CAST(value AS INT), NULL) FROM generate_series(5, 6)";
    assert_eq!(
        query(&ctx, kinds).await,
        ["scalar:é,array:5,scalar:null"; 2].join(" ")
    );
    errors_carry_the_authors_stack(&ctx).await;
    only_one_huge_row_meets_the_size_limit(&ctx).await;
    the_deepest_type_comes_back(&ctx).await;

    query(&ctx, "SET flight_udf.query_id = 'report-17'").await;
    query(&ctx, "SELECT chatty()").await;
    let is_tagged =
        |line: &String| line.contains("hello from chatty") && line.contains("report-17");
    eventually("the log has the query's id", async || {
        node.log.lock().unwrap().iter().any(is_tagged)
    })
    .await;

    query(&ctx, "CREATE VIEW v AS SELECT f(10)").await;
    let planned = ctx.sql("SELECT * FROM v").await.unwrap();
    let next = folder.path().join("functions.js");
    std::fs::write(
        &next,
        std::fs::read_to_string(MODULE)
            .unwrap()
            .replace("x + 1", "x + 2"),
    )
    .unwrap();
    node.command(folder.path(), &["register", "functions.js"]);
    eventually("the view follows", async || {
        query(&ctx, "SELECT * FROM v").await == "12"
    })
    .await;
    assert_eq!(cells(planned).await.unwrap(), "11");
    node.command(folder.path(), &["unregister", "f"]);
    eventually("the function goes", async || ctx.udf("f").is_err()).await;
}

#[tokio::test]
async fn a_restart_fails_no_call() {
    let folder = tempfile::tempdir().unwrap();
    let socket = format!("unix:{}/a socket", folder.path().display());
    let start = || Node::start(folder.path(), &socket, &[]);
    let node = start();
    let patient = node
        .server()
        .retry_budget(std::time::Duration::from_secs(60));
    let (ctx, _) = session(patient).await;
    let volatile = sum_of_f(20).replace("f(", "tick(");
    assert_eq!(query(&ctx, &volatile).await, "210");

    node.drain();
    let node = start();
    assert_eq!(query(&ctx, &volatile).await, "210");
    assert_eq!(query(&ctx, &sum_of_f(20)).await, "230");

    drop(node);
    let (path, socket) = (folder.path().to_owned(), socket.clone());
    let restarting = std::thread::spawn(move || Node::start(&path, &socket, &[]));
    let outcome = try_query(&ctx, &sum_of_f(20)).await;
    drop(restarting.join());
    assert_eq!(outcome.unwrap(), "230");
}

#[tokio::test]
async fn tls_client_certificates_and_tokens() {
    let folder = tempfile::tempdir().unwrap();
    let new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost";
    for (name, options) in [
        ("ca", "-batch"),
        ("other", "-batch"),
        ("server", signed),
        ("client", signed),
    ] {
        run(
            folder.path(),
            "openssl",
            &format!("{new_key} -subj /CN={name} -keyout {name}.key -out {name}.pem {options}"),
        );
    }
    let read = |name: &str| std::fs::read(folder.path().join(name)).unwrap();
    let token = "a-call-token-of-some-length";
    let flags = format!(
        "--tls-cert server.pem --tls-key server.key --tls-client-ca ca.pem --call-token {token}"
    );
    let node = Node::start(
        folder.path(),
        "127.0.0.1:0",
        &flags.split(' ').collect::<Vec<_>>(),
    );
    let by_name: Server = node
        .address
        .replace("127.0.0.1", "localhost")
        .parse()
        .unwrap();
    let trusting = |ca| {
        Tls::new()
            .ca_pem(ca)
            .identity_pem(read("client.pem"), read("client.key"))
    };
    let tls = trusting(read("ca.pem"));

    let as_windows_saves = format!(
        "\u{feff}{}",
        String::from_utf8(read("ca.pem"))
            .unwrap()
            .replace('\n', "\r\n")
    );
    for server in [
        by_name.clone().tls(tls.clone()).token(token),
        node.server()
            .tls(trusting(as_windows_saves.into()).domain("localhost"))
            .token(format!("{token}\r\n")),
    ] {
        assert_eq!(query(&session(server).await.0, &sum_of_f(20)).await, "230");
    }

    let with_token = by_name.clone().token(token);
    for (server, kind, words) in [
        (
            by_name.clone().tls(tls.clone()),
            ErrorKind::Unauthenticated,
            "token",
        ),
        (
            by_name.clone().tls(tls.clone()).token("wrong"),
            ErrorKind::Unauthenticated,
            "token",
        ),
        (
            by_name.tls(tls.clone()).token("two\nlines"),
            ErrorKind::Config,
            "token",
        ),
        (with_token.clone(), ErrorKind::Unavailable, "TLS"),
        (
            with_token.clone().tls(Tls::new().ca_pem(read("ca.pem"))),
            ErrorKind::Unavailable,
            "ertificate",
        ),
        (
            with_token.clone().tls(trusting(read("other.pem"))),
            ErrorKind::Unavailable,
            "UnknownIssuer",
        ),
        (
            with_token.clone().tls(tls.domain("elsewhere")),
            ErrorKind::Unavailable,
            "not valid for name",
        ),
        (
            with_token.tls(trusting(read("ca.key"))),
            ErrorKind::Config,
            "no certificate",
        ),
    ] {
        let error = RemoteFunctions::builder()
            .server(server)
            .connect()
            .await
            .unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert_says(&error, &[words]);
    }
}
