//! What a server says about progress and hidden errors, and how it is counted.

use std::sync::Arc;

use arrow::array::{AsArray, Int32Array};
use arrow::datatypes::Int32Type;
use arrow_flight::FlightData;
use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion_flight_udf::{CallCounts, ErrorKind};

use crate::support::scripted::{Function, Scripted, Step, plus, send};
use crate::support::*;

/// Hides an error on each odd value. The class names the first.
fn nulling_odd() -> Function {
    Function::immutable(|_, batch| {
        let values = batch.column(0).as_primitive::<Int32Type>().values();
        let results = Int32Array::from_iter(values.iter().map(|x| (x % 2 == 0).then_some(*x)));
        let Some(first) = values.iter().find(|x| *x % 2 == 1) else {
            return vec![plus(0, batch)];
        };
        let bits = values
            .iter()
            .rev()
            .fold(0, |bits, x| bits << 1 | (x % 2) as u8);
        let (rows, bitmap) = (bits.count_ones(), BASE64_STANDARD.encode([bits]));
        let marks = format!(
            r#"{{"nulled":{{"rows":{rows},"errorClass":"Odd{first}","bitmap":"{bitmap}"}}}}"#
        );
        vec![send(vec![Arc::new(results)], marks.leak())]
    })
}

fn one_null(marks: &'static str) -> Function {
    Function::immutable(move |_, _| vec![send(vec![Arc::new(Int32Array::new_null(1))], marks)])
}

#[tokio::test]
async fn a_shared_null_counts_for_each_row_that_got_it() {
    let server = Scripted::start([nulling_odd()]);
    let (ctx, _) = session(server.server()).await;
    for argument in [
        "(value % 6)::INT",
        "arrow_cast((value % 6)::INT, 'Dictionary(Int8, Int32)')",
    ] {
        let counts = CallCounts::start(&ctx);
        let plan = query(
            &ctx,
            &format!("EXPLAIN ANALYZE SELECT f({argument}) FROM range(60)"),
        )
        .await;
        assert_says(&plan, &["nulled_rows=30", "nulled(f: Odd1)=30"]);
        let f = &counts.by_function()["f"];
        assert_eq!((f.rows_done, f.shared_rows, f.nulled_rows), (60, 54, 30));
        assert_eq!(f.first_error_class.as_deref(), Some("Odd1"));
    }
}

#[tokio::test]
async fn a_call_on_constants_is_counted_and_a_class_stays_on_one_line() {
    let marks = r#"{"scalar":true,"nulled":{"rows":1,"errorClass":"A\n\u001bB"}}"#;
    let server = Scripted::start([one_null(marks)]);
    let (ctx, _) = session(server.server()).await;
    let counts = CallCounts::start(&ctx);
    assert_eq!(query(&ctx, "SELECT f(1) IS NULL").await, "true");
    let f = &counts.by_function()["f"];
    assert_eq!(
        (f.nulled_rows, f.first_error_class.as_deref()),
        (1, Some("A  B"))
    );
    assert!(CallCounts::start(&ctx).by_function().is_empty());
}

#[tokio::test]
async fn a_mark_without_its_bitmap_still_counts() {
    let server = Scripted::start([one_null(r#"{"scalar":true,"nulled":{"rows":3}}"#)]);
    let (ctx, _) = session(server.server()).await;
    let counts = CallCounts::start(&ctx);
    query(&ctx, &sum_of_f(4)).await;
    assert_eq!(counts.by_function()["f"].nulled_rows, 3);
}

#[tokio::test]
async fn a_mark_that_contradicts_itself_is_refused() {
    for marks in [
        r#"{"nulled":{"rows":2}}"#,
        r#"{"nulled":{"rows":1,"bitmap":""}}"#,
        r#"{"nulled":{"rows":1,"bitmap":"AA=="}}"#,
        r#"{"nulled":{"rows":1,"bitmap":"?"}}"#,
    ] {
        let server = Scripted::start([one_null(marks)]);
        let (ctx, _) = session(server.server()).await;
        let error = failure(&ctx, &sum_of_f(1)).await;
        assert_eq!(error.kind(), ErrorKind::BadResult, "{marks}");
        assert_says(&error, &["bitmap"]);
    }
}

#[tokio::test]
async fn progress_is_counted_before_the_reply_and_only_once() {
    let note = |marks: &'static str| Step::Send(FlightData::new().with_app_metadata(marks));
    let server = Scripted::start([Function::immutable(move |number, batch| match number {
        0 => vec![
            note(r#"{"rowsDone":2}"#),
            note(r#"{"rowsDone":99}"#),
            plus(1, batch),
        ],
        _ => vec![
            note(r#"{"batch":7,"rowsDone":4}"#),
            note(r#"{"rowsDone":3}"#),
            Step::Hang,
        ],
    })]);
    let (ctx, _) = session(server.server()).await;
    let counts = CallCounts::start(&ctx);
    let _running = tokio::spawn(async move { query(&ctx, &sum_of_f(8)).await });
    let rows_done = || counts.by_function().get("f").map_or(0, |it| it.rows_done);
    eventually("the second batch's progress", async || rows_done() > 4).await;
    assert_eq!(rows_done(), 7);
}
