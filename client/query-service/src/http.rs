//! The routes, and the status that each failure gets.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::json::writer::{JsonArray, WriterBuilder};
use datafusion::common::{DataFusionError, Result};
use datafusion_flight_udf::{Error, ErrorKind};

use crate::engine::Engine;

pub fn router(engine: Engine) -> Router {
    Router::new()
        .route("/sql", post(answer))
        .route("/livez", get("ok\n"))
        .with_state(Arc::new(engine))
}

async fn answer(State(engine): State<Arc<Engine>>, headers: HeaderMap, sql: String) -> Response {
    let query_id = headers.get("x-query-id").and_then(|id| id.to_str().ok());
    // A statement sent from a file may begin with a byte-order mark.
    let batches = engine
        .query(sql.trim_start_matches('\u{feff}'), query_id)
        .await;
    match batches.and_then(|batches| to_json(&batches)) {
        Ok(json) => ([(header::CONTENT_TYPE, "application/json")], json).into_response(),
        Err(error) => (status_of(&error), format!("{error}\n")).into_response(),
    }
}

fn to_json(batches: &[RecordBatch]) -> Result<Vec<u8>> {
    let mut writer = WriterBuilder::new()
        .with_explicit_nulls(true)
        .build::<_, JsonArray>(Vec::new());
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    writer.finish()?;
    Ok(writer.into_inner())
}

/// 503 tells a caller that the same query may succeed later.
fn status_of(error: &DataFusionError) -> StatusCode {
    match Error::find(error).map(Error::kind) {
        Some(ErrorKind::Unavailable | ErrorKind::Overloaded) => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::BAD_REQUEST,
    }
}
