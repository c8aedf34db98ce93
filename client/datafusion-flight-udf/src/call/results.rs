//! A call's values, and which of them stand for errors.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{interleave, take};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ColumnarValue;

use super::{join, too_large};
use crate::columns::repeat;
use crate::error::{Error, ErrorKind, without_panic};
use crate::share::take_short_text;

#[derive(Debug, Clone)]
pub(crate) struct Results {
    pub values: ArrayRef,
    /// Whether `values` is one row that stands for all.
    pub is_scalar: bool,
    pub nulled: Option<Nulled>,
}

/// The rows whose errors `onError: 'null'` has turned into NULLs. There is at least one.
#[derive(Debug, Clone)]
pub(crate) struct Nulled {
    pub rows: BooleanBuffer,
    /// That of the first error in the call that computed the first of them.
    pub class: Arc<str>,
}

impl Results {
    pub fn into_column(mut self, rows: usize) -> Result<Self, Error> {
        if std::mem::take(&mut self.is_scalar) {
            self.values = repeat(&self.values, rows).map_err(too_large)?;
        }
        Ok(self)
    }

    pub fn into_value(self, rows: usize) -> Result<ColumnarValue, Error> {
        match self.is_scalar.then(|| to_scalar(&self.values)).flatten() {
            Some(scalar) => Ok(ColumnarValue::Scalar(scalar)),
            None => Ok(ColumnarValue::Array(self.into_column(rows)?.values)),
        }
    }

    /// The columns, end to end.
    pub fn join(parts: &[&Self]) -> Result<Self, Error> {
        let columns: Vec<_> = parts.iter().map(|it| Arc::clone(&it.values)).collect();
        let values = without_panic(|| join(&columns))?;
        let first = parts.iter().find_map(|part| part.nulled.as_ref());
        let nulled = first.map(|first| {
            let mut rows = BooleanBufferBuilder::new(values.len());
            for part in parts {
                match &part.nulled {
                    Some(nulled) => rows.append_buffer(&nulled.rows),
                    None => rows.append_n(part.values.len(), false),
                }
            }
            Nulled {
                rows: rows.finish(),
                class: Arc::clone(&first.class),
            }
        });
        let rows = columns.iter().map(|it| it.len()).sum();
        Self::of_rows(Ok(values), rows, nulled)
    }

    pub fn take(&self, rows: &UInt32Array) -> Result<Self, Error> {
        let nulled = pick_nulled(&[self], rows.len(), |at| (0, rows.value(at) as usize));
        match self.is_scalar {
            true => Ok(Self {
                nulled,
                ..self.clone()
            }),
            false => {
                let short = take_short_text(&self.values, rows).map(Ok);
                let values = short.unwrap_or_else(|| take(&self.values, rows, None));
                Self::of_rows(values, rows.len(), nulled)
            }
        }
    }

    /// Each of `places` is the index of a column in `sources`, and a row of it.
    pub fn interleave(sources: &[&Self], places: &[(usize, usize)]) -> Result<Self, Error> {
        let columns: Vec<_> = sources.iter().map(|it| it.values.as_ref()).collect();
        let nulled = pick_nulled(sources, places.len(), |at| places[at]);
        without_panic(|| Self::of_rows(interleave(&columns, places), places.len(), nulled))
    }

    fn of_rows(
        values: Result<ArrayRef, ArrowError>,
        rows: usize,
        nulled: Option<Nulled>,
    ) -> Result<Self, Error> {
        let values = values.map_err(too_large)?;
        // Arrow's kernels lose count of values that have no bytes.
        if values.len() != rows {
            let fault = format!("Arrow made {} rows of {rows}", values.len());
            return Err(Error::new(ErrorKind::Internal, fault));
        }
        Ok(Self {
            values,
            is_scalar: false,
            nulled,
        })
    }
}

fn pick_nulled(
    sources: &[&Results],
    rows: usize,
    place: impl Fn(usize) -> (usize, usize),
) -> Option<Nulled> {
    sources.iter().find(|it| it.nulled.is_some())?;
    let nulled_at = |at| {
        let (source, row) = place(at);
        (sources[source].nulled.as_ref()).filter(|it| it.rows.value(row))
    };
    Some(Nulled {
        class: Arc::clone(&(0..rows).find_map(nulled_at)?.class),
        rows: BooleanBuffer::collect_bool(rows, |at| nulled_at(at).is_some()),
    })
}

/// Only flat values, which DataFusion's scalars keep exactly.
fn to_scalar(value: &ArrayRef) -> Option<ScalarValue> {
    let data_type = value.data_type();
    let is_dictionary = matches!(data_type, DataType::Dictionary(..));
    let is_flat = !data_type.is_nested() && !is_dictionary;
    let scalar = is_flat.then(|| ScalarValue::try_from_array(value, 0).ok())??;
    (scalar.data_type() == *data_type).then_some(scalar)
}
