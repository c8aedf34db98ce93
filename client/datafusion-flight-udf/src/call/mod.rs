//! One call of a function: from DataFusion's arguments to a checked result.

mod exchange;
mod output;
mod pool;
mod reply;
mod request;
mod results;
mod retry;

use std::cell::Cell;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use arrow::array::{Array, ArrayRef, UInt32Array, new_empty_array};
use arrow::compute::{concat, take};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, Volatility};

use crate::columns::{any_type, decode_dictionary};
use crate::counts::{CallCounts, FunctionCounts};
use crate::definition::Definition;
use crate::error::{Error, ErrorKind, without_panic};
use crate::net::Backend;
use crate::runtime;
use crate::scope::{CallScope, CallStats, Delivery};
use crate::share::FewValues;
use exchange::StreamReuse;
pub(crate) use pool::Pool;
use request::{Arguments, Request};
pub(crate) use results::Results;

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
        let rows = args.number_rows;
        if rows == 0 {
            let result_type = self.definition.planned_result.data_type();
            return Ok(ColumnarValue::Array(new_empty_array(result_type)));
        }
        let call = Call {
            function: self,
            config: &args.config_options,
            scope: CallScope::current(),
            rows_sent: Cell::new(0),
            is_costly: Cell::new(false),
        };
        let result = without_panic(|| {
            let results = match args.args.as_slice() {
                [ColumnarValue::Array(column)]
                    if matches!(column.data_type(), DataType::Dictionary(..))
                        && self.definition.volatility == Volatility::Immutable =>
                {
                    call.for_dictionary(column)?
                }
                values => call.for_few_values_or_rows(values, rows)?,
            };
            call.deliver(&results, rows);
            results.into_value(rows)
        });
        result.map_err(|error| error.in_function(&self.definition.sql_name))
    }
}

/// One evaluation of a function on a batch.
pub(crate) struct Call<'a> {
    function: &'a Function,
    config: &'a ConfigOptions,
    scope: Option<Arc<CallScope>>,
    rows_sent: Cell<usize>,
    /// The server has said that the function may pay for its calls.
    pub is_costly: Cell<bool>,
}

impl Call<'_> {
    fn for_dictionary(&self, column: &ArrayRef) -> Result<Results, Error> {
        let (values, places) = decode_dictionary(column).map_err(too_large)?;
        let places: UInt32Array = places.unary(|place| place as u32);
        let rows = values.len();
        self.for_distinct(&[ColumnarValue::Array(values)], rows, &places)
    }

    fn for_few_values_or_rows(
        &self,
        values: &[ColumnarValue],
        rows: usize,
    ) -> Result<Results, Error> {
        let shares = (self.scope.as_ref()).is_some_and(|it| it.sharing.is_some());
        let mut columns = (values.iter().enumerate()).filter_map(|(at, value)| match value {
            ColumnarValue::Array(column) => Some((at, column)),
            ColumnarValue::Scalar(_) => None,
        });
        if shares
            && !self.function.definition.is_volatile()
            && let (Some((at, column)), None) = (columns.next(), columns.next())
            && !any_type(self.function.definition.result.data_type(), has_no_bytes)
            && let Some(FewValues { first_rows, places }) = FewValues::of(column)
        {
            let mut few = values.to_vec();
            few[at] = ColumnarValue::Array(take(column, &first_rows, None).map_err(too_large)?);
            return self.for_distinct(&few, first_rows.len(), &places);
        }
        self.for_rows(values, rows)
    }

    /// `places` has, for each of the batch's rows, its row among the `rows` of `values`.
    fn for_distinct(
        &self,
        values: &[ColumnarValue],
        rows: usize,
        places: &UInt32Array,
    ) -> Result<Results, Error> {
        let first_row = |value| places.values().iter().position(|it| *it as usize == value);
        let results = self.for_rows(values, rows);
        results.map_err(|it| it.map_row(first_row))?.take(places)
    }

    fn for_rows(&self, values: &[ColumnarValue], rows: usize) -> Result<Results, Error> {
        if let Some(scope) = &self.scope
            && let Some(sharing) = &scope.sharing
            && let Some(shared) = sharing.of(self.function, values)
        {
            return shared.call(self, scope, sharing, values, rows);
        }
        self.send_rows(values, rows)
    }

    /// Sends every row, in as many batches as their size needs.
    pub fn send_rows(&self, values: &[ColumnarValue], rows: usize) -> Result<Results, Error> {
        let Function {
            definition,
            backend,
            ..
        } = self.function;
        let arguments =
            Arguments::new(definition, values, rows, self.config, self.scope.is_some())?;
        let max_bytes = MAX_BATCH_BYTES.min(backend.message_limit() / 2).max(1);
        let (mut answers, mut answered) = (Vec::new(), 0);
        let outcome = arguments.for_each_batch(max_bytes, MAX_BATCH_ROWS, &mut |request| {
            let (results, sent) = (self.send(&request)?, request.batch.num_rows());
            answers.push(match sent == rows {
                true => results,
                false => results.into_column(sent)?,
            });
            answered += sent;
            Ok(())
        });
        outcome.map_err(|error| error.map_row(|row| row.checked_add(answered)))?;
        self.rows_sent.set(self.rows_sent.get() + rows);
        match <[_; 1]>::try_from(answers) {
            Ok([whole]) => Ok(whole),
            Err(answers) => Results::join(&Vec::from_iter(&answers)),
        }
    }

    fn send(&self, request: &Request<'_>) -> Result<Results, Error> {
        let rows = request.batch.num_rows();
        let mut stats = CallStats {
            calls: 1,
            rows,
            ..CallStats::default()
        };
        // A batch that is sent again starts again from 0.
        let reported = Cell::new(0);
        let progress = |done: usize| {
            let done = done.clamp(reported.get(), rows);
            self.count_done(done - reported.replace(done));
        };
        progress(0);
        let sending = self
            .function
            .send_with_retries(request, &mut stats, &progress);
        let results = match &self.scope {
            None => runtime::block_on(sending),
            Some(scope) => {
                scope.require_thread()?;
                let started = Instant::now();
                let results = scope.block_on(sending);
                stats.waiting = started.elapsed();
                scope.record(stats);
                self.is_costly.set(stats.is_costly);
                results
            }
        };
        results.inspect(|_| progress(rows))
    }

    fn count_done(&self, rows: usize) {
        if let Some(session) = CallCounts::of_session(self.config) {
            let counts = FunctionCounts {
                rows_done: rows as u64,
                ..FunctionCounts::default()
            };
            session.add(&self.function.definition.sql_name, &counts);
        }
    }

    /// Counts what is not counted yet: the rows that were not sent, and those that hide errors.
    fn deliver(&self, results: &Results, rows: usize) {
        let shared_rows = rows.saturating_sub(self.rows_sent.get()) as u64;
        let nulled = results.nulled.as_ref();
        let delivery = Delivery {
            function: Arc::clone(&self.function.definition),
            counts: FunctionCounts {
                rows_done: shared_rows,
                shared_rows,
                nulled_rows: nulled.map_or(0, |it| it.rows.count_set_bits() as u64),
                first_error_class: nulled.map(|it| it.class.to_string()),
            },
            session: CallCounts::of_session(self.config).cloned(),
        };
        match &self.scope {
            Some(scope) => scope.deliver(delivery),
            None => delivery.count_in_session(),
        }
    }
}

/// Is told how many rows of a batch the server has done so far.
type Progress<'a> = &'a dyn Fn(usize);

/// Arrow's `take` loses count of the rows of such a type.
fn has_no_bytes(data_type: &DataType) -> bool {
    matches!(
        data_type,
        DataType::FixedSizeBinary(0) | DataType::FixedSizeList(_, 0)
    )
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
