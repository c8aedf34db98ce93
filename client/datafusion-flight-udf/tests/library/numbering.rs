//! A reply cannot be taken for another batch's, where the server numbers its replies.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use arrow::array::{Int32Array, RecordBatch};
use datafusion_flight_udf::ErrorKind;

use crate::support::scripted::{Function, Scripted, Step, plus, send};
use crate::support::*;

fn numbered(script: impl Fn(usize, &RecordBatch) -> Vec<Step> + Send + Sync + 'static) -> Function {
    Function::immutable(script).with("numbered", "true")
}

fn with_metadata(step: Step, metadata: String) -> Step {
    match step {
        Step::Send(data) => Step::Send(data.with_app_metadata(metadata)),
        other => other,
    }
}

fn reply_to(number: usize, batch: &RecordBatch) -> Step {
    with_metadata(plus(1, batch), format!(r#"{{"batch":{number}}}"#))
}

async fn assert_breach(function: Function, words: &str) {
    let server = Scripted::start([function]);
    let (ctx, _) = session(server.server()).await;
    let error = failure(&ctx, &sum_of_f(8 * BATCH_ROWS)).await;
    assert_eq!(error.kind(), ErrorKind::BadResult);
    assert_says(&error, &[words]);
}

#[tokio::test]
async fn whole_parted_and_scalar_replies_count_once_each_across_queries() {
    let server = Scripted::start([numbered(|number, _| {
        let sevens = |rows, more: &str| {
            let step = send(vec![Arc::new(Int32Array::from_value(7, rows))], "");
            with_metadata(step, format!(r#"{{"batch":{number}{more}}}"#))
        };
        match number % 3 {
            0 => vec![sevens(1, r#","more":true"#), sevens(3, "")],
            1 => vec![sevens(1, r#","scalar":true"#)],
            _ => vec![sevens(4, "")],
        }
    })]);
    let (ctx, _) = session(server.server()).await;
    for _ in 0..2 {
        assert_eq!(query(&ctx, &sum_of_f(100)).await, "700");
    }
    assert!(server.state.streams.load(SeqCst) <= 4);
    let (batch, _) = server.state.batches.lock().unwrap().remove(0);
    assert_says(
        &batch.schema().metadata()["flight_udf.accept"],
        &["numbered"],
    );
}

#[tokio::test]
async fn a_repeated_reply_is_not_taken_for_the_next() {
    // It comes only when the next batch was sent, and has that batch's length and type.
    let repeating = numbered(|number, batch| vec![reply_to(number.min(1), batch)]);
    let words = "expected the reply to batch 2 of the stream, but got the reply to batch 1";
    assert_breach(repeating, words).await;
}

#[tokio::test]
async fn a_later_reply_is_not_taken_for_a_lost_one() {
    let skipping = numbered(|number, batch| vec![reply_to(2 * number, batch)]);
    assert_breach(
        skipping,
        "batch 1 of the stream, but got the reply to batch 2",
    )
    .await;
}

#[tokio::test]
async fn each_part_of_a_reply_is_checked() {
    let half = |metadata| send(vec![Arc::new(Int32Array::from(vec![1, 2]))], metadata);
    let mixing =
        numbered(move |_, _| vec![half(r#"{"batch":0,"more":true}"#), half(r#"{"batch":1}"#)]);
    assert_breach(
        mixing,
        "batch 0 of the stream, but got the reply to batch 1",
    )
    .await;
}

#[tokio::test]
async fn a_promised_number_must_be_there() {
    let forgetting = numbered(|_, batch| vec![plus(1, batch)]);
    assert_breach(forgetting, "a reply with no number").await;
}

#[tokio::test]
async fn a_plain_servers_metadata_means_nothing() {
    let server = Scripted::start([Function::plain(|_, batch| vec![reply_to(9, batch)])]);
    let (ctx, _) = session(server.server()).await;
    assert_eq!(query(&ctx, &sum_of_f(8)).await, "44");
}
