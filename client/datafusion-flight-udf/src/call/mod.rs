//! One call of a function: from DataFusion's arguments to a checked result.

mod exchange;
mod output;
mod pool;
mod reply;
mod request;
mod retry;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use arrow::array::{Array, ArrayRef};
use arrow::compute::{concat, take};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, Volatility};

use crate::columns::{decode_dictionary, repeat};
use crate::definition::Definition;
use crate::error::{Error, ErrorKind, without_panic};
use crate::net::Backend;
use crate::runtime;
use crate::scope::{CallScope, CallStats};
use exchange::StreamReuse;
pub(crate) use pool::Pool;
use reply::Reply;
use request::{Arguments, Request};

/// Larger batches are split, which also spares the worker's memory.
const MAX_BATCH_BYTES: usize = 8 << 20;
const MAX_BATCH_ROWS: usize = 1 << 18;

/// One version of a function on one logical server.
pub(crate) struct Function {
    pub definition: Arc<Definition>,
    pub backend: Arc<Backend>,
    reuse: Mutex<StreamReuse>,
}

impl Function {
    pub fn new(definition: Arc<Definition>, backend: Arc<Backend>) -> Self {
        Self {
            definition,
            backend,
            reuse: Mutex::default(),
        }
    }

    /// Blocks until the result has come.
    pub fn call(&self, args: &ScalarFunctionArgs) -> Result<ColumnarValue, Error> {
        let result = without_panic(|| match args.args.as_slice() {
            _ if args.number_rows == 0 => Ok(ColumnarValue::Array(arrow::array::new_empty_array(
                self.definition.planned_result.data_type(),
            ))),
            [ColumnarValue::Array(column)]
                if matches!(column.data_type(), DataType::Dictionary(..))
                    && self.definition.volatility == Volatility::Immutable =>
            {
                self.call_for_distinct_values(column, args)
            }
            values => self.call_for_rows(values, args.number_rows, args),
        });
        result.map_err(|error| error.in_function(&self.definition.sql_name))
    }

    fn call_for_distinct_values(
        &self,
        column: &ArrayRef,
        args: &ScalarFunctionArgs,
    ) -> Result<ColumnarValue, Error> {
        let (values, places) = decode_dictionary(column).map_err(too_large)?;
        let rows = values.len();
        Ok(
            match self.call_for_rows(&[ColumnarValue::Array(values)], rows, args)? {
                ColumnarValue::Array(results) => {
                    ColumnarValue::Array(take(&results, &places, None).map_err(too_large)?)
                }
                scalar => scalar,
            },
        )
    }

    fn call_for_rows(
        &self,
        values: &[ColumnarValue],
        rows: usize,
        args: &ScalarFunctionArgs,
    ) -> Result<ColumnarValue, Error> {
        let arguments = Arguments::new(&self.definition, values, rows, &args.config_options)?;
        let max_bytes = MAX_BATCH_BYTES.min(self.backend.message_limit() / 2).max(1);
        let mut answers = Vec::new();
        arguments.for_each_batch(max_bytes, MAX_BATCH_ROWS, &mut |request| {
            answers.push((self.send(&request)?, request.batch.num_rows()));
            Ok(())
        })?;
        if let [(Reply::Scalar(value), _)] = answers.as_slice()
            && let Some(scalar) = to_scalar(value)
        {
            return Ok(ColumnarValue::Scalar(scalar));
        }
        let columns = answers.into_iter().map(|(answer, rows)| match answer {
            Reply::Scalar(value) => repeat(&value, rows).map_err(too_large),
            Reply::Column(column) => Ok(column),
        });
        join(&columns.collect::<Result<Vec<_>, _>>()?).map(ColumnarValue::Array)
    }

    fn send(&self, request: &Request<'_>) -> Result<Reply, Error> {
        let mut stats = CallStats {
            calls: 1,
            rows: request.batch.num_rows(),
            ..CallStats::default()
        };
        let Some(scope) = CallScope::current() else {
            return runtime::block_on(self.send_with_retries(request, &mut stats));
        };
        let started = Instant::now();
        let answer = runtime::block_on(async {
            tokio::select! {
                biased;
                () = scope.cancelled() => Err(Error::new(ErrorKind::Cancelled, "the query was cancelled")),
                answer = self.send_with_retries(request, &mut stats) => answer,
            }
        });
        scope.record(CallStats {
            waiting: started.elapsed(),
            ..stats
        });
        answer
    }
}

/// Only flat values, which DataFusion's scalars keep exactly.
fn to_scalar(value: &ArrayRef) -> Option<ScalarValue> {
    let data_type = value.data_type();
    let is_flat = !data_type.is_nested() && !matches!(data_type, DataType::Dictionary(..));
    let scalar = is_flat.then(|| ScalarValue::try_from_array(value, 0).ok())??;
    (scalar.data_type() == *data_type).then_some(scalar)
}

fn join(parts: &[ArrayRef]) -> Result<ArrayRef, Error> {
    match parts {
        [whole] => Ok(whole.clone()),
        _ => concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>()).map_err(too_large),
    }
}

fn too_large(error: ArrowError) -> Error {
    let remedy = "lower datafusion.execution.batch_size, or declare a larger type";
    Error::new(
        ErrorKind::Limit,
        format!("a batch's values do not fit one column ({error}): {remedy}"),
    )
}
