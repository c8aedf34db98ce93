//! Checks a stream's replies against the function's declaration. It does no I/O.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::buffer::{BooleanBuffer, Buffer};
use arrow::datatypes::{DataType, Schema};
use arrow_flight::FlightData;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;

use super::results::{Nulled, Results};
use crate::columns::{convert, find_forbidden_null, push_down_nulls, same_type};
use crate::definition::{Definition, VERSION_KEY};
use crate::error::{Error, ErrorKind};
use crate::ipc::{Decoded, Decoder};

/// In a reply's schema: the server numbers each reply with the batch that it answers.
const NUMBERED_KEY: &str = "flight_udf.numbered";

/// Dictionaries and notes before one batch. A server that sends more is sending them for ever.
const MAX_OTHER_MESSAGES: usize = 1 << 17;
/// How much is kept of a hidden error's class, which is an author's text.
const MAX_CLASS_CHARS: usize = 100;

/// The `app_metadata` of a batch in a reply.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ReplyMetadata {
    scalar: bool,
    more: bool,
    costly: bool,
    /// Which of the stream's batches it answers, from 0.
    batch: Option<u64>,
    nulled: Option<NulledMark>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NulledMark {
    rows: usize,
    error_class: Option<String>,
    /// In Base64. It is left out if every row was nulled, or if it is too large for the message.
    bitmap: Option<String>,
}

/// The `app_metadata` of a message that has nothing else.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ProgressMark {
    batch: Option<u64>,
    rows_done: usize,
}

pub(super) struct ReplyReader {
    function: Arc<Definition>,
    server: String,
    limit: usize,
    decoder: Decoder,
    has_schema: bool,
    is_numbered: bool,
    /// The number of the batch whose reply comes next.
    answered: u64,
    parts: Vec<ArrayRef>,
    rows_so_far: usize,
    other_messages: usize,
    rows_done: usize,
    /// Whether a reply has said that the function may pay for its calls.
    pub is_costly: bool,
}

impl ReplyReader {
    pub fn new(function: Arc<Definition>, server: String, limit: usize) -> Self {
        let decoder = Decoder::default();
        Self {
            function,
            server,
            limit,
            decoder,
            has_schema: false,
            is_numbered: false,
            answered: 0,
            parts: Vec::new(),
            rows_so_far: 0,
            other_messages: 0,
            rows_done: 0,
            is_costly: false,
        }
    }

    pub fn has_schema(&self) -> bool {
        self.has_schema
    }

    /// How far the server says that it has got with the batch that awaits its answer.
    pub fn rows_done(&self) -> usize {
        self.rows_done
    }

    /// Takes the next message. `asked` is the row count of the batch that awaits its answer, if any.
    pub fn accept(
        &mut self,
        message: &FlightData,
        asked: Option<usize>,
    ) -> Result<Option<Results>, Error> {
        let decoded = self.decoder.decode(message, self.limit);
        let malformed = |reason| self.breach(format!("the reply is malformed: {reason}"));
        match (decoded.map_err(malformed)?, asked) {
            (Decoded::Schema(schema), _) => self.check_schema(&schema).map(|()| None),
            (Decoded::Batch(batch), Some(asked)) => {
                self.accept_batch(&batch, &message.app_metadata, asked)
            }
            (Decoded::Batch(batch), None) => Err(self.breach(format!(
                "expected one batch for each sent, but got an extra one of {} rows",
                batch.num_rows()
            ))),
            // A batch may take days, so these are not counted.
            (Decoded::Other, Some(_)) if self.accept_progress(&message.app_metadata) => Ok(None),
            (Decoded::Other, _) if self.other_messages == MAX_OTHER_MESSAGES => Err(self.breach(
                format!("the reply has {MAX_OTHER_MESSAGES} messages and still no batch"),
            )),
            (Decoded::Other, _) => {
                self.other_messages += 1;
                Ok(None)
            }
        }
    }

    /// The error for a stream that ended with a batch unanswered.
    pub fn no_result(&self, asked: usize) -> Error {
        let got = match self.rows_so_far {
            0 => "no result".to_owned(),
            rows => format!("only {rows}"),
        };
        self.breach(format!(
            "expected {asked} rows of {}, but got {got}",
            self.function.result.data_type()
        ))
    }

    fn accept_progress(&mut self, metadata: &[u8]) -> bool {
        let mark = serde_json::from_slice::<ProgressMark>(metadata).ok();
        let mark = mark.filter(|it| it.batch.is_none_or(|batch| batch == self.answered));
        mark.map(|it| self.rows_done = it.rows_done).is_some()
    }

    fn check_schema(&mut self, schema: &Schema) -> Result<(), Error> {
        if let Some(planned) = &self.function.version {
            let served = schema.metadata().get(VERSION_KEY);
            if served != Some(planned) {
                let served = served.map_or("none", String::as_str);
                return Err(Error::new(
                    ErrorKind::UnknownVersion,
                    format!(
                        "the query needs version {planned}, but the server at {} answered with {served}",
                        self.server
                    ),
                ));
            }
        }
        let declared = self.function.result.data_type();
        let came = match &schema.fields()[..] {
            [result] => result.data_type(),
            [result, errors]
                if self.function.is_plain()
                    && errors.name() == "error"
                    && *errors.data_type() == DataType::Utf8 =>
            {
                result.data_type()
            }
            fields => {
                return Err(self.breach(format!(
                    "expected one column of {declared}, but got {} columns",
                    fields.len()
                )));
            }
        };
        if !same_type(came, declared) {
            return Err(self.breach(format!(
                "the result is declared as {declared}, but came as {came}"
            )));
        }
        self.has_schema = true;
        self.is_numbered |= !self.function.is_plain()
            && schema
                .metadata()
                .get(NUMBERED_KEY)
                .is_some_and(|it| it == "true");
        Ok(())
    }

    fn accept_batch(
        &mut self,
        batch: &RecordBatch,
        metadata: &[u8],
        asked: usize,
    ) -> Result<Option<Results>, Error> {
        let metadata: ReplyMetadata = match metadata {
            _ if metadata.is_empty() || self.function.is_plain() => ReplyMetadata::default(),
            json => serde_json::from_slice(json)
                .map_err(|e| self.breach(format!("the reply's app_metadata is malformed: {e}")))?,
        };
        self.check_number(metadata.batch)?;
        self.is_costly |= metadata.costly;
        let rows = self.rows_so_far.saturating_add(batch.num_rows());
        if metadata.scalar && (rows != 1 || metadata.more || !self.parts.is_empty()) {
            return Err(self.breach(format!(
                "a scalar result must have 1 row, but has {rows} rows"
            )));
        }
        let fits = if metadata.more {
            batch.num_rows() > 0 && rows <= asked
        } else {
            rows == asked
        };
        if !metadata.scalar && !fits {
            return Err(self.breach(format!("expected {asked} rows, but got {rows} rows")));
        }
        let column = self.checked_column(batch)?;
        self.other_messages = 0;
        self.answered += u64::from(!metadata.more);
        self.parts.push(column);
        if metadata.more {
            self.rows_so_far = rows;
            return Ok(None);
        }
        (self.rows_so_far, self.rows_done) = (0, 0);
        let nulled = metadata.nulled.filter(|mark| mark.rows > 0);
        let values = super::join(&std::mem::take(&mut self.parts))?;
        let nulled = nulled.map(|mark| self.read_nulled(mark, &values, asked));
        Ok(Some(Results {
            nulled: nulled.transpose()?,
            is_scalar: metadata.scalar,
            values,
        }))
    }

    fn read_nulled(
        &self,
        mark: NulledMark,
        values: &ArrayRef,
        asked: usize,
    ) -> Result<Nulled, Error> {
        let rows = match &mark.bitmap {
            None if mark.rows == asked => Some(BooleanBuffer::new_set(asked)),
            // Which of the NULLs hide errors is unknown, so the first ones stand for them.
            None => values.logical_nulls().map(|nulls| {
                let (is_scalar, mut left) = (nulls.len() < asked, mark.rows);
                BooleanBuffer::collect_bool(asked, |row| {
                    let is_nulled = left > 0 && nulls.is_null(if is_scalar { 0 } else { row });
                    left -= usize::from(is_nulled);
                    is_nulled
                })
            }),
            Some(bitmap) => (BASE64_STANDARD.decode(bitmap).ok())
                .filter(|bytes| bytes.len() >= asked.div_ceil(8))
                .map(|bytes| BooleanBuffer::new(Buffer::from_vec(bytes), 0, asked)),
        };
        let Some(rows) = rows.filter(|it| it.count_set_bits() == mark.rows) else {
            return Err(self.breach(format!(
                "the reply says that {} of {asked} rows were nulled, but its bitmap does not",
                mark.rows
            )));
        };
        let class = mark.error_class.as_deref().unwrap_or("unknown");
        let one_line = |c: char| if c.is_control() { ' ' } else { c };
        let class = String::from_iter(class.chars().take(MAX_CLASS_CHARS).map(one_line)).into();
        Ok(Nulled { rows, class })
    }

    fn check_number(&self, number: Option<u64>) -> Result<(), Error> {
        let got = match number {
            Some(number) if number != self.answered => format!("the reply to batch {number}"),
            None if self.is_numbered => "a reply with no number".to_owned(),
            _ => return Ok(()),
        };
        Err(self.breach(format!(
            "expected the reply to batch {} of the stream, but got {got}",
            self.answered
        )))
    }

    fn checked_column(&self, batch: &RecordBatch) -> Result<ArrayRef, Error> {
        if let Some(errors) = batch
            .columns()
            .get(1)
            .and_then(|column| column.as_string_opt::<i32>())
            && let Some((row, message)) = errors
                .iter()
                .enumerate()
                .find_map(|(row, error)| Some((row, error?)))
        {
            return Err(Error::new(
                ErrorKind::Function,
                format!("failed on row {row}: {message}"),
            )
            .at_row(Some(row as u64)));
        }
        let (column, declared) = (batch.column(0), &self.function.result);
        if let Some(null) = find_forbidden_null(column, declared) {
            let (row, path, data_type) =
                (self.rows_so_far + null.row, null.path, declared.data_type());
            let place = if path.is_empty() {
                path
            } else {
                format!(" at {path}")
            };
            let message = format!(
                "the result ({data_type}) is declared non-nullable{place}, but is NULL in row {row}"
            );
            return Err(self.breach(message).at_row(Some(row as u64)));
        }
        // Only names, nullability or metadata can differ, but DataFusion compares those too.
        let column = match declared.data_type() {
            same if same == column.data_type() => Ok(column.clone()),
            declared => convert(column, declared),
        };
        let planned = self.function.planned_result.data_type();
        column
            .and_then(|column| push_down_nulls(&column, planned))
            .map_err(|error| {
                self.breach(format!(
                    "the result is not a valid {}: {error}",
                    declared.data_type()
                ))
            })
    }

    fn breach(&self, what: String) -> Error {
        Error::bad_result(format!("{what} (server {})", self.server))
    }
}

#[cfg(test)]
mod tests;
