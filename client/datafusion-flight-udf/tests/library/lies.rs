//! The client catches each breach of the contract by itself.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, Int32Array, Int64Array, ListArray, StringArray, StructArray};
use arrow::datatypes::{DataType, Field, Int32Type, Schema};
use arrow_flight::FlightData;
use datafusion_flight_udf::{Error, ErrorKind};
use tonic::{Code, Status};

use crate::support::scripted::{Function, Scripted, Step, plus, send, status};
use crate::support::*;

fn ints(rows: usize) -> ArrayRef {
    Arc::new(Int32Array::from_value(7, rows))
}

async fn error_of(function: Function, batches: usize) -> Error {
    let server = Scripted::start([function]);
    let (ctx, _) = session(server.server()).await;
    let rows = batches * BATCH_ROWS;
    let error = failure(
        &ctx,
        &format!("SELECT f(CAST(value AS INT)) FROM generate_series(1, {rows})"),
    )
    .await;
    assert_eq!(error.function(), Some("f"));
    assert_eq!(
        server.batch_count().max(1),
        batches,
        "a breach is never retried"
    );
    error
}

async fn assert_breach(function: Function, words: &[&str]) {
    let error = error_of(function, 1).await;
    assert_says(&error, &[&["function f: "], words].concat());
    assert_eq!(error.kind(), ErrorKind::BadResult);
}

fn replying(mut function: Function, fields: Vec<Field>) -> Function {
    function.reply = Some(Schema::new_with_metadata(fields, function.metadata.clone()));
    function
}

#[tokio::test]
async fn no_result() {
    let words = ["expected 4 rows of Int32", "no result"];
    assert_breach(Function::immutable(|_, _| vec![Step::End]), &words).await;
    assert_breach(Function::plain(|_, _| vec![]), &words).await;
}

#[tokio::test]
async fn wrong_length() {
    for rows in [0, 1, 3, 5] {
        let function = Function::immutable(move |_, _| vec![send(vec![ints(rows)], "")]);
        assert_breach(function, &[&format!("expected 4 rows, but got {rows}")]).await;
    }
    let overlong = Function::immutable(|_, _| {
        vec![
            send(vec![ints(3)], r#"{"more":true}"#),
            send(vec![ints(3)], ""),
        ]
    });
    assert_breach(overlong, &["expected 4 rows, but got 6"]).await;
    let unfinished =
        Function::immutable(|_, _| vec![send(vec![ints(3)], r#"{"more":true}"#), Step::End]);
    assert_breach(unfinished, &["only 3"]).await;
}

#[tokio::test]
async fn a_lie_after_honest_answers() {
    let function = Function::plain(|number, batch| {
        vec![if number < 2 {
            plus(1, batch)
        } else {
            send(vec![ints(2)], "")
        }]
    });
    assert_says(
        &error_of(function, 3).await,
        &["expected 4 rows, but got 2"],
    );
}

#[tokio::test]
async fn a_late_extra_batch() {
    let function = Function::plain(|_, batch| {
        vec![
            plus(1, batch),
            Step::Wait(Duration::from_millis(50)),
            plus(1, batch),
        ]
    });
    assert_breach(function, &["an extra one"]).await;
}

#[tokio::test]
async fn a_scalar_of_two_rows() {
    let function = Function::immutable(|_, _| vec![send(vec![ints(2)], r#"{"scalar":true}"#)]);
    assert_breach(function, &["must have 1 row, but has 2"]).await;
}

#[tokio::test]
async fn wrong_type_or_columns() {
    let function =
        Function::immutable(|_, _| vec![send(vec![Arc::new(Int64Array::from_value(1, 4))], "")]);
    let field = |data_type| Field::new("y", data_type, true);
    assert_breach(
        replying(function.clone(), vec![field(DataType::Int64)]),
        &["declared as Int32, but came as Int64"],
    )
    .await;
    assert_breach(replying(function.clone(), vec![]), &["got 0 columns"]).await;
    assert_breach(
        replying(function.clone(), vec![field(DataType::Int32); 2]),
        &["got 2 columns"],
    )
    .await;
    let decimal = Function {
        results: vec![field(DataType::Decimal64(10, 2))],
        ..function
    };
    assert_breach(
        replying(decimal, vec![field(DataType::Decimal64(10, 4))]),
        &["(10, 2)", "(10, 4)"],
    )
    .await;
}

#[tokio::test]
async fn a_null_where_none_is_allowed() {
    let lists = [Some(vec![]), None, Some(vec![Some(1), None]), None];
    let member = Field::new("n", DataType::Int32, true);
    let members: ArrayRef = Arc::new(Int32Array::from(vec![Some(1), None, None, None]));
    let valid = Some(vec![true, false, true, true].into());
    let cases: [(ArrayRef, _, _); 3] = [
        (
            Arc::new(StructArray::new(
                vec![member.clone()].into(),
                vec![members],
                valid,
            )),
            Field::new_struct("y", vec![member.with_nullable(false)], true),
            "non-nullable at .n",
        ),
        (
            Arc::new(Int32Array::from(vec![Some(1), Some(2), None, None])),
            Field::new("y", DataType::Int32, false),
            "non-nullable,",
        ),
        (
            Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists)),
            Field::new_list("y", Field::new("n", DataType::Int32, false), true),
            "non-nullable at []",
        ),
    ];
    for (column, declared, words) in cases {
        let came = vec![Field::new("y", column.data_type().clone(), true)];
        let function = Function::immutable(move |_, _| vec![send(vec![column.clone()], "")]);
        let function = Function {
            results: vec![declared],
            ..function
        };
        assert_breach(replying(function.clone(), came), &[words, "NULL in row 2"]).await;
        // Nor does it help to claim the declared schema.
        assert_breach(function, &["null"]).await;
    }
}

#[tokio::test]
async fn malformed_messages() {
    let noise = Function::immutable(|_, _| {
        vec![Step::Send(
            FlightData::new().with_data_header(vec![0xAB; 64]),
        )]
    });
    assert_breach(noise, &["malformed"]).await;
    let bodiless = Function::immutable(|_, batch| match plus(1, batch) {
        Step::Send(data) => vec![Step::Send(data.with_data_body(vec![0; 8]))],
        _ => unreachable!(),
    });
    assert_breach(bodiless, &["outside the body"]).await;
}

#[tokio::test]
async fn another_version() {
    let reply =
        Schema::new_with_metadata(Function::adding(2).results, Function::adding(2).metadata);
    let error = error_of(
        Function {
            reply: Some(reply),
            ..Function::adding(1)
        },
        1,
    )
    .await;
    assert_eq!(error.kind(), ErrorKind::UnknownVersion);
    assert_says(&error, &["needs version v1", "127.0.0.1:", "v2"]);
}

#[tokio::test]
async fn a_throw() {
    let trailer = r#"{"kind":"function_error","errorClass":"RangeError","row":2,"stack":"at f (f.ts:4:11)","notStarted":false}"#;
    let function = Function::immutable(|_, _| {
        vec![Step::Fail(status(
            Code::Unknown,
            "f threw RangeError: no\x1b[2J",
            trailer,
        ))]
    });
    let error = error_of(function, 1).await;
    assert_eq!(
        (error.kind(), error.class(), error.row()),
        (ErrorKind::Function, Some("RangeError"), Some(2))
    );
    assert_eq!(
        error.to_string(),
        "f threw RangeError: no\\u{1b}[2J\n    at f (f.ts:4:11)"
    );
}

#[tokio::test]
async fn a_huge_message_is_cut() {
    let function = Function::plain(|_, _| vec![Step::Fail(Status::unknown("😀".repeat(17_000)))]);
    let text = error_of(function, 1).await.to_string();
    assert!(
        text.ends_with("😀…") && text.chars().count() < 4100,
        "{text}"
    );
}

#[tokio::test]
async fn a_plain_servers_error_column() {
    let errors: ArrayRef = Arc::new(StringArray::from(vec![
        None,
        Some("division by zero"),
        None,
        None,
    ]));
    let function = Function::plain(move |_, _| vec![send(vec![ints(4), errors.clone()], "")]);
    let fields = vec![
        Field::new("y", DataType::Int32, true),
        Field::new("error", DataType::Utf8, true),
    ];
    let error = error_of(replying(function, fields), 1).await;
    assert_eq!((error.kind(), error.row()), (ErrorKind::Function, Some(1)));
    assert_says(&error, &["division by zero"]);
}
