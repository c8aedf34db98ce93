//! Signatures, names and volatility, as DataFusion sees them.

use arrow::datatypes::{DataType, Field};
use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use datafusion_flight_udf::{ErrorKind, RemoteFunctions, RemoteUdf};

use crate::support::scripted::{Function, Scripted, plus, send};
use crate::support::*;

/// A plain server's function, which so gets its literals as columns.
fn echo(name: &'static str, data_type: &str) -> Function {
    let fields = vec![Field::new("x", data_type.parse().unwrap(), true)];
    let echo = Function::plain(|_, batch| vec![send(batch.columns().to_vec(), "")]);
    Function {
        name,
        args: fields.clone(),
        results: fields,
        ..echo
    }
}

async fn typed_session() -> (Scripted, SessionContext) {
    let server = Scripted::start([
        echo("int", "Int32"),
        echo("text", "Utf8"),
        echo("money", "Decimal128(5, 2)"),
        echo("millis", "Timestamp(ms)"),
        echo("ints", "List(Int32)"),
        echo("point", "Struct(\"x\": Int16, \"label\": Utf8)"),
    ]);
    let (ctx, _) = session(server.server().prefix("as_")).await;
    query(&ctx, "CREATE TABLE t (big BIGINT, small SMALLINT, \"Int64(1) + Int64(2)\" BIGINT) AS VALUES (1, 2, 3)").await;
    (server, ctx)
}

#[tokio::test]
async fn what_cannot_change_a_value_passes() {
    let (_server, ctx) = typed_session().await;
    for (call, expected) in [
        ("as_int(small)", "2"),
        ("as_int(NULL)", ""),
        ("as_int(-41)", "-41"),
        ("as_int(x => 2.0)", "2"),
        ("as_int(1 + 2 * abs(-3))", "7"),
        (
            "as_text(arrow_cast('é', 'Dictionary(Int8, LargeUtf8)'))",
            "é",
        ),
        ("as_money(-0.1)", "-0.10"),
        (
            "as_millis(TIMESTAMP '2020-01-01 00:00:00.5')",
            "2020-01-01T00:00:00.500",
        ),
        ("as_ints([1, NULL, -3])", "[1, , -3]"),
        ("as_ints([])", "[]"),
        (
            "as_point({x: 1, label: 'a \"b\" c\"'})",
            "{x: 1, label: a \"b\" c\"}",
        ),
    ] {
        assert_eq!(
            query(&ctx, &format!("SELECT {call} FROM t")).await,
            expected,
            "{call}"
        );
    }
}

#[tokio::test]
async fn the_rest_is_refused_when_planned() {
    let (server, ctx) = typed_session().await;
    for (call, words) in [
        (
            "as_int(big)",
            &["as_int(x: Int32) -> Int32", "got Int64", "CAST(... AS INT)"][..],
        ),
        ("as_int(big + 1)", &["got Int64"]),
        ("as_int(count(*))", &["got Int64"]),
        ("as_int(\"Int64(1) + Int64(2)\")", &["got Int64"]),
        ("as_int(random() * 0)", &["got Float64"]),
        ("as_int(2147483648)", &["does not fit"]),
        ("as_int(2147483647 + 1)", &["does not fit"]),
        ("as_int(1.5)", &["does not fit"]),
        ("as_int('1')", &["got Utf8"]),
        (
            "as_int()",
            &["takes 1 argument, but got 0", "as_int(x: Int32)"],
        ),
        ("as_int(1, 2)", &["takes 1 argument, but got 2"]),
        ("as_text(1)", &["CAST(... AS VARCHAR)"]),
        ("as_money(1.234)", &["CAST(... AS DECIMAL(5, 2))"]),
        (
            "as_millis(TIMESTAMP '2020-01-01 00:00:00.0001')",
            &["arrow_cast(..., 'Timestamp(ms)')"],
        ),
        ("as_ints([big])", &["CAST(... AS INT[])"]),
        ("as_ints([1, 3000000000])", &["does not fit"]),
    ] {
        let plan = async {
            ctx.sql(&format!("SELECT {call} FROM t"))
                .await?
                .create_physical_plan()
                .await
        };
        let error = plan.await.expect_err(call);
        assert!(
            matches!(error.find_root(), DataFusionError::Plan(_)),
            "{call}: {error}"
        );
        assert_says(&error, words);
    }
    assert!(ctx.sql("SELECT as_text(big) FROM t").await.is_err());
    assert_eq!(server.batch_count(), 0);
}

#[tokio::test]
async fn the_declaration_reaches_datafusion() {
    let result =
        Field::new("y", DataType::Int32, false).with_metadata([("unit".into(), "m".into())].into());
    let strict = vec![Field::new("x", DataType::Int32, false)];
    let function = Function {
        args: strict,
        results: vec![result.clone()],
        ..Function::adding(1)
    };
    let server = Scripted::start([function.with("description", "Adds one.")]);
    let (ctx, _) = session(server.server()).await;

    let frame = ctx
        .sql("SELECT f(CAST(value AS INT)) AS y FROM generate_series(1, 2)")
        .await
        .unwrap();
    assert_eq!(**frame.schema().field(0), result);
    assert_eq!(*frame.collect().await.unwrap()[0].schema().field(0), result);
    assert_says(
        &query(&ctx, "SHOW FUNCTIONS LIKE 'f'").await,
        &["f Int32 [x] [Int32]", "Adds one."],
    );
    let error = failure(&ctx, "SELECT f(NULL)").await;
    assert_eq!(error.kind(), ErrorKind::BadInput);
    assert_says(&error, &["function f: argument x is declared non-nullable"]);
}

#[tokio::test]
async fn a_plain_function_is_volatile_unless_told_otherwise() {
    use datafusion::logical_expr::Volatility;
    let server = Scripted::start([Function::plain(|_, batch| vec![plus(1, batch)])]);
    let sql = "EXPLAIN SELECT f(41) AS y";
    assert_says(
        &query(&session(server.server()).await.0, sql).await,
        &["f(Int64(41))"],
    );
    let told = server.server().plain_volatility(Volatility::Immutable);
    assert_says(&query(&session(told).await.0, sql).await, &["Int32(42)"]);
}

#[tokio::test]
async fn local_names_win_and_unknown_kinds_are_skipped() {
    let table = Function {
        results: vec![Field::new("row", DataType::Int32, true); 2],
        ..Function::adding(1)
    };
    let server = Scripted::start([
        Function::adding(1),
        Function::adding(1).named("abs"),
        Function::adding(1).named("sum"),
        Function::adding(1).named("later").with("kind", "aggregate"),
        table.named("series"),
    ]);
    let (ctx, functions) = session(server.server()).await;
    assert_eq!(
        query(
            &ctx,
            "SELECT abs(-5), sum(f(CAST(value AS INT))) FROM generate_series(1, 2)"
        )
        .await,
        "5 5"
    );
    assert_eq!(
        functions
            .udfs()
            .iter()
            .map(|udf| udf.name())
            .collect::<Vec<_>>(),
        ["abs", "f", "sum"]
    );
    server.deploy([]);
    functions.refresh().await.unwrap();
    assert_eq!(query(&ctx, "SELECT abs(-5)").await, "5");
}

#[tokio::test]
async fn one_name_on_two_servers_needs_a_prefix() {
    let [first, second] = [0, 1].map(|_| Scripted::start([echo("f", "Int32")]));
    let both = |second| {
        RemoteFunctions::builder()
            .servers([first.server(), second])
            .connect()
    };
    let addresses = [first.address.as_str(), &second.address, "function f "];
    let error = both(second.server()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Conflict);
    assert_says(&error, &addresses);

    let ctx = SessionContext::new();
    both(second.server().prefix("py_"))
        .await
        .unwrap()
        .attach(&ctx)
        .unwrap();
    assert_eq!(query(&ctx, "SELECT f(1), py_f(2)").await, "1 2");
    assert_eq!((first.batch_count(), second.batch_count()), (1, 1));
    let other_handle = RemoteFunctions::connect(&second.address).await.unwrap();
    assert_says(&other_handle.attach(&ctx).unwrap_err(), &addresses);
}

#[tokio::test]
async fn a_name_that_appears_on_a_second_server_stays_with_the_first() {
    let (newcomer, owner) = (Scripted::start([]), Scripted::start([Function::adding(1)]));
    let functions = RemoteFunctions::builder()
        .servers([newcomer.server(), owner.server()])
        .connect()
        .await
        .unwrap();
    newcomer.deploy([Function::adding(2), Function::adding(2).named("g")]);
    assert_says(
        &functions.refresh().await.unwrap_err(),
        &[&newcomer.address, &owner.address],
    );
    let udfs = functions.udfs();
    let versions: Vec<_> = udfs
        .iter()
        .map(|udf| RemoteUdf::of(udf).unwrap().version().unwrap())
        .collect();
    assert_eq!(versions, ["v1", "v2"]);
}
