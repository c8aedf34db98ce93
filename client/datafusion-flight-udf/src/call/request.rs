//! Turns a call's arguments into batches of the declared types and of a bounded size.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::writer::StreamWriter;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::ColumnarValue;
use serde::Serialize;

use crate::columns::{Coercion, coercion, convert, find_forbidden_null, repeat, wire_size};
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::options::FlightUdfOptions;

/// One batch, as it is sent.
pub(super) struct Request<'a> {
    /// Its schema carries the scalar arguments, so a stream serves only batches of one schema.
    pub batch: RecordBatch,
    pub tags: &'a Bytes,
}

pub(super) struct Arguments {
    schema: SchemaRef,
    columns: Vec<Column>,
    rows: usize,
    tags: Bytes,
}

enum Column {
    Rows(ArrayRef),
    /// A scalar for a plain server, which gets it once for each row.
    Repeated(ArrayRef),
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct BatchMetadata<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    query_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    traceparent: Option<&'a str>,
}

type Send<'a> = dyn FnMut(Request<'_>) -> Result<(), Error> + 'a;

impl Arguments {
    /// `is_in_query` says that whether repeated rows are shared has been decided on this side.
    pub fn new(
        function: &Definition,
        values: &[ColumnarValue],
        rows: usize,
        config: &ConfigOptions,
        is_in_query: bool,
    ) -> Result<Self, Error> {
        if values.len() != function.args.len() {
            return Err(bad_input(format!(
                "got {} arguments, but is declared as {function}",
                values.len()
            )));
        }
        let (mut fields, mut columns, mut scalars) = (Vec::new(), Vec::new(), Vec::new());
        for (position, (value, field)) in values.iter().zip(&function.args).enumerate() {
            let column = match value {
                ColumnarValue::Array(column) if column.len() == rows => {
                    Column::Rows(column.clone())
                }
                ColumnarValue::Array(column) => {
                    return Err(bad_input(format!("got {} of {rows} rows", column.len())));
                }
                ColumnarValue::Scalar(scalar) => {
                    let value = conform(&scalar.to_array().map_err(bad_input)?, field)?;
                    if !function.is_plain() {
                        scalars.push((
                            field.as_ref().clone().with_name(position.to_string()),
                            value,
                        ));
                        continue;
                    }
                    Column::Repeated(value)
                }
            };
            fields.push(field.clone());
            columns.push(column);
        }
        let mut metadata = HashMap::new();
        let mut tags = Bytes::new();
        if !function.is_plain() {
            let unshared = if is_in_query { ",unshared" } else { "" };
            let words = format!("scalar,parts,numbered,nulled,progress{unshared}");
            metadata.insert("flight_udf.accept".into(), words);
            if !scalars.is_empty() {
                metadata.insert(
                    "flight_udf.scalars".into(),
                    encode_scalars(scalars).map_err(bad_input)?,
                );
            }
            tags = encode_tags(config).unwrap_or_default();
        }
        Ok(Self {
            schema: Arc::new(Schema::new_with_metadata(fields, metadata)),
            columns,
            rows,
            tags,
        })
    }

    /// Gives `send` the rows in order. Only a batch of one row can be over the limits.
    pub fn for_each_batch(
        &self,
        max_bytes: usize,
        max_rows: usize,
        send: &mut Send<'_>,
    ) -> Result<(), Error> {
        let mut pending = vec![(0, self.rows)];
        while let Some((start, rows)) = pending.pop() {
            let pieces = |bytes: usize| {
                bytes
                    .div_ceil(max_bytes)
                    .max(rows.div_ceil(max_rows))
                    .min(rows)
            };
            let given = self.columns.iter().map(|column| match column {
                Column::Rows(column) => wire_size(&column.slice(start, rows)),
                Column::Repeated(value) => wire_size(value).saturating_mul(rows),
            });
            let mut count = pieces(given.sum());
            if count <= 1 {
                // The declared types may be wider than the given ones.
                let batch = self.batch(start, rows)?;
                count = pieces(batch.columns().iter().map(|column| wire_size(column)).sum());
                if count <= 1 {
                    send(Request {
                        batch,
                        tags: &self.tags,
                    })?;
                    continue;
                }
            }
            let step = rows.div_ceil(count);
            pending.extend(
                (0..rows)
                    .step_by(step)
                    .rev()
                    .map(|at| (start + at, step.min(rows - at))),
            );
        }
        Ok(())
    }

    fn batch(&self, start: usize, rows: usize) -> Result<RecordBatch, Error> {
        let columns = self
            .columns
            .iter()
            .zip(self.schema.fields())
            .map(|(column, field)| match column {
                Column::Rows(column) => conform(&column.slice(start, rows), field),
                Column::Repeated(value) => repeat(value, rows).map_err(bad_input),
            });
        let columns = columns.collect::<Result<_, _>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(self.schema.clone(), columns, &options).map_err(bad_input)
    }
}

fn conform(column: &ArrayRef, field: &FieldRef) -> Result<ArrayRef, Error> {
    let (name, given, declared) = (field.name(), column.data_type(), field.data_type());
    if given != declared && coercion(given, declared) == Coercion::Never {
        return Err(bad_input(format!(
            "argument {name} is declared as {declared}, but got {given}"
        )));
    }
    let column = convert(column, declared).map_err(|error| {
        bad_input(format!(
            "argument {name} cannot be passed as {declared}: {error}"
        ))
    })?;
    match find_forbidden_null(&column, field) {
        None => Ok(column),
        Some(null) => {
            let (row, path) = (null.row, null.path);
            let message =
                format!("argument {name}{path} is declared non-nullable, but is NULL in row {row}");
            Err(bad_input(message).at_row(Some(row as u64)))
        }
    }
}

fn encode_scalars(scalars: Vec<(Field, ArrayRef)>) -> Result<String, ArrowError> {
    let (fields, values): (Vec<_>, Vec<_>) = scalars.into_iter().unzip();
    let batch = RecordBatch::try_new(Arc::new(Schema::new(fields)), values)?;
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(&batch)?;
    Ok(BASE64_STANDARD.encode(writer.into_inner()?))
}

fn encode_tags(config: &ConfigOptions) -> Option<Bytes> {
    let options = config.extensions.get::<FlightUdfOptions>()?;
    let tags = BatchMetadata {
        query_id: options.query_id.as_deref(),
        traceparent: options.traceparent.as_deref(),
    };
    tags.query_id.or(tags.traceparent)?;
    serde_json::to_vec(&tags).ok().map(Bytes::from)
}

fn bad_input(reason: impl ToString) -> Error {
    Error::new(ErrorKind::BadInput, reason.to_string())
}
