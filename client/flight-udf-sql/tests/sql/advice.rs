//! What a refusal advises works, and keeps the value.

use datafusion::common::Result;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::database::{Mode, open, rows_of};
use crate::server::Server;

async fn value_of(context: &SessionContext, sql: &str) -> Result<String> {
    Ok(rows_of(context.sql(sql).await?).await?.concat().join(" "))
}

async fn refusal_of(context: &SessionContext, sql: &str) -> String {
    let error = value_of(context, sql).await.expect_err(sql);
    error.find_root().message().into_owned()
}

async fn session() -> (Server, SessionContext) {
    let server = Server::start(&["arguments.js"]);
    let context = open(&server, Mode::Plain, SessionConfig::new()).await;
    (server, context.expect("a session"))
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cast_for_a_column_keeps_its_value() {
    let (_server, context) = session().await;
    for (function, value, expected) in [
        ("as_small", "-7", "-7"),
        ("as_small", "'7'", "7"),
        ("as_same", "7.0", "7"),
        ("as_unsigned", "255", "255"),
        ("as_single", "1.5", "1.5"),
        ("as_text", "7", "7"),
        ("as_label", "7", "7"),
        ("as_bytes", "'ab'", "6162"),
        ("as_flag", "'true'", "true"),
        ("as_day", "'2024-02-29'", "2024-02-29"),
        (
            "as_millis",
            "TIMESTAMP '2024-02-29 12:00:00.5'",
            "2024-02-29T12:00:00.500",
        ),
        (
            "as_zoned",
            "TIMESTAMP '2024-02-29 12:00:00'",
            "2024-02-29T12:00:00Z",
        ),
        ("as_money", "1.1", "1.10"),
        ("as_money", "7", "7.00"),
        ("as_long", "1.1", "1.100000000000000000"),
        ("as_long", "-123456.789", "-123456.789000000000000000"),
        ("as_long", "'3.000000000000000001'", "3.000000000000000001"),
        ("as_huge", "1.1", "1.100000000000000000000000000000"),
        ("as_ints", "[1, 2]", "[1, 2]"),
        ("as_pair", "[1, 2]", "[1, 2]"),
        ("as_longs", "[1.1, NULL]", "[1.100000000000000000, NULL]"),
        ("as_point", "{y: 2.5, x: 1.5}", "{x: 1.5, y: 2.5}"),
        ("as_point", "{x: 1, y: 2}", "{x: 1.0, y: 2.0}"),
        ("as_points", "[{y: 2, x: 1}]", "[{x: 1.0, y: 2.0}]"),
        (
            "as_strict",
            "named_struct('n', 1, 'it''s', '[]')",
            "{n: 1, it's: []}",
        ),
        (
            "as_priced",
            "{price: 1.1, weight: 0.1}",
            "{price: 1.100000000000000000, weight: 0.1}",
        ),
        ("as_counts", "MAP {'a': 1}", "{a: 1}"),
        ("as_rates", "MAP {'a': 1.1}", "{a: 1.100000000000000000}"),
    ] {
        let call = |argument: &str| {
            format!("SELECT {function}({argument}) FROM (VALUES ({value})) AS t (v)")
        };
        let refusal = refusal_of(&context, &call("v")).await;
        let (_, cast) = refusal.split_once(", write ").expect(&refusal);
        let advised = call(&cast.replace("...", "v"));
        let outcome = value_of(&context, &advised).await;
        assert_eq!(outcome.expect(&advised), expected, "{advised}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_literal_is_to_be_quoted() {
    let (_server, context) = session().await;
    for number in [
        "3.123456789012345678",
        "-12345678901234567890.123456789012345678",
    ] {
        let refusal = refusal_of(&context, &format!("SELECT digits({number})")).await;
        let (_, advice) = refusal.split_once("as in ").expect(&refusal);
        let (cast, _) = advice.split_once(", or SET").expect(&refusal);
        let advised = format!("SELECT digits({})", cast.replace("...", number));
        assert_eq!(value_of(&context, &advised).await.expect(&advised), number);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_struct_with_other_names_is_to_be_built_anew() {
    let (_server, context) = session().await;
    // A cast would fail on the first, and put NULL in the second's `y`.
    for value in ["struct(1.5, 2.5)", "{x: 1.5, z: 2.5}"] {
        let refusal = refusal_of(&context, &format!("SELECT as_point({value})")).await;
        assert!(!refusal.to_lowercase().contains("cast"), "{refusal}");
        let (_, advice) = refusal.split_once("as in ").expect(&refusal);
        let built = advice.replacen("...", "1.5", 1).replacen("...", "2.5", 1);
        let outcome = value_of(&context, &format!("SELECT as_point({built})")).await;
        assert_eq!(outcome.expect(&built), "{x: 1.5, y: 2.5}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cast_that_would_fail_is_not_advised() {
    let (_server, context) = session().await;
    for call in [
        "as_small(2147483648)",
        "as_small('seven')",
        "as_money(1000)",
        "as_long(1e30)",
        "as_ints([3000000000])",
        "as_pair([1, 2, 3])",
        "as_point(1)",
        "as_day(true)",
        "as_points([struct(1.5, 2.5)])",
    ] {
        let refusal = refusal_of(&context, &format!("SELECT {call}")).await;
        assert!(refusal.contains("It is declared as"), "{refusal}");
        assert!(!refusal.to_lowercase().contains("cast"), "{refusal}");
    }
}
