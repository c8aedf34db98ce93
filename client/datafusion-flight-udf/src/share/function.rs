//! Answers a batch from the table, from the calls that other batches have in flight, and from one
//! call of its own.
//!
//! A batch makes its own call before it waits for another's, and it has a thread to itself. So
//! whatever it waits for is running, and no batches can wait for each other.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use datafusion::logical_expr::ColumnarValue;
use parking_lot::RwLock;

use super::Sharing;
use super::keys::Keys;
use super::part::{Claim, Part};
use super::payoff::{Payoff, SAMPLE_ROWS, Verdict};
use super::table::{Found, Table};
use crate::call::{Call, Results};
use crate::columns::{any_type, convert, is_narrow_dictionary, map_child_fields};
use crate::definition::Definition;
use crate::error::{Error, ErrorKind, without_panic};
use crate::scope::{CallScope, Turn};
use crate::sync::lock;

/// One function with one set of constant arguments, in one run of a plan.
pub(crate) struct SharedFunction {
    definition: Arc<Definition>,
    /// The type in which results are kept.
    kept_type: DataType,
    table: RwLock<Table>,
    table_bytes: AtomicUsize,
    /// Since the table was last empty.
    hits: AtomicUsize,
    payoff: Mutex<Payoff>,
}

/// One batch on its way through.
struct Batch<'a> {
    call: &'a Call<'a>,
    scope: &'a CallScope,
    sharing: &'a Sharing,
    values: &'a [ColumnarValue],
    rows: usize,
    rows_sent: usize,
    /// The time in calls and in waiting for them. The rest is the cost of sharing.
    waited: Duration,
}

/// How an attempt to answer a batch ended, if not with an error.
enum Attempt {
    Answered(Results),
    /// A call that it waited for failed on other rows, or was cancelled.
    LetDown(ErrorKind),
    /// Arrow cannot pick these rows apart, or put their results together.
    Unshareable,
}

impl SharedFunction {
    pub(super) fn new(definition: Arc<Definition>) -> Self {
        let planned = definition.planned_result.data_type();
        // The results of many calls would outgrow the keys.
        let kept_type = match any_type(planned, is_narrow_dictionary) {
            true => without_dictionaries(planned),
            false => planned.clone(),
        };
        Self {
            definition,
            kept_type,
            table: RwLock::default(),
            table_bytes: AtomicUsize::new(0),
            hits: AtomicUsize::new(0),
            payoff: Mutex::default(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.table_bytes.load(Relaxed)
    }

    pub(super) fn forget(&self) {
        let mut table = self.table.write();
        table.clear();
        self.table_bytes.store(0, Relaxed);
        self.hits.store(0, Relaxed);
    }

    pub fn call(
        &self,
        call: &Call,
        scope: &CallScope,
        sharing: &Sharing,
        values: &[ColumnarValue],
        rows: usize,
    ) -> Result<Results, Error> {
        let mut batch = Batch {
            call,
            scope,
            sharing,
            values,
            rows,
            rows_sent: 0,
            waited: Duration::ZERO,
        };
        let is_worth_it = self.is_worth_keying(&batch);
        let started = Instant::now();
        if let Some(keys) = is_worth_it.then(|| self.keys(values, 0, rows)).flatten() {
            let mut waiter = scope.turn();
            loop {
                match self.attempt(&mut batch, &keys, waiter)? {
                    Attempt::Answered(results) => {
                        let hits = rows.saturating_sub(batch.rows_sent);
                        let took = started.elapsed().saturating_sub(batch.waited);
                        lock(&self.payoff).shared(rows, hits, took);
                        self.hits.fetch_add(hits, Relaxed);
                        return Ok(results);
                    }
                    // Or else each batch in turn could sit out a time-out.
                    Attempt::LetDown(ErrorKind::Timeout) => waiter = None,
                    Attempt::LetDown(_) => {}
                    Attempt::Unshareable => break,
                }
            }
        }
        self.send(&mut batch, values, rows)
    }

    fn is_worth_keying(&self, batch: &Batch) -> bool {
        let verdict = lock(&self.payoff).judge(batch.rows, Instant::now());
        if verdict != Verdict::Sample {
            return verdict == Verdict::Share;
        }
        let rows = batch.rows.min(SAMPLE_ROWS);
        let Some(sample) = self.keys(batch.values, batch.rows - rows, rows) else {
            return false;
        };
        let mut scratch = Table::default();
        scratch.claim(&sample, &mut scratch.find(&sample, None), None, None);
        let unknown = self.table.read().find(&sample, None).missing.len();
        let repeats = 1.0 - scratch.len().min(unknown) as f64 / rows as f64;
        let (resumes, idle_keys) = {
            let payoff = lock(&self.payoff);
            (payoff.resumes(repeats), payoff.idle_keys())
        };
        let keys = self.table.read().len();
        if !resumes && keys > idle_keys && self.hits.load(Relaxed) < keys / 100 {
            self.forget();
        }
        batch.sharing.fit();
        resumes
    }

    fn keys(&self, values: &[ColumnarValue], start: usize, rows: usize) -> Option<Keys> {
        let mut columns = Vec::new();
        for (value, field) in values.iter().zip(&self.definition.args) {
            if let ColumnarValue::Array(column) = value {
                let is_whole = start + rows == column.len();
                columns.push((is_whole.then(|| column.slice(start, rows))?, field));
            }
        }
        Keys::new(
            columns.iter().map(|(it, field)| (it, field.data_type())),
            rows,
        )
    }

    fn attempt(
        &self,
        batch: &mut Batch,
        keys: &Keys,
        waiter: Option<Turn>,
    ) -> Result<Attempt, Error> {
        let (mut found, is_worth_merging) = {
            let table = self.table.read();
            (table.find(keys, waiter), table.is_worth_merging())
        };
        let mut claim = None;
        if !found.missing.is_empty() || is_worth_merging {
            let mut table = self.table.write();
            if !found.missing.is_empty() {
                batch.scope.require_thread()?;
                claim = table.claim(keys, &mut found, waiter, batch.scope.read_ahead());
            }
            if table.is_worth_merging() {
                table.merge();
            }
            self.table_bytes.store(table.bytes(), Relaxed);
        }
        batch.sharing.fit();
        if let Some(claim) = claim {
            let Some(results) = self.settle(batch, &claim)? else {
                return Ok(Attempt::Unshareable);
            };
            if claim.rows.len() == batch.rows {
                return Ok(Attempt::Answered(results));
            }
        }
        self.collect(batch, found)
    }

    /// Makes the call for a claim. `None` if its results cannot be shared.
    fn settle(&self, batch: &mut Batch, claim: &Claim) -> Result<Option<Results>, Error> {
        let rows = claim.rows.len();
        let Some(values) = pick(batch.values, &claim.rows, batch.rows) else {
            return Ok(None);
        };
        let results = (self.send(batch, &values, rows))
            .and_then(|results| results.into_column(rows))
            .inspect_err(|error| claim.part.settle(Err(error.clone())))
            .map_err(|error| error.map_row(|row| Some(*claim.rows.get(row)? as usize)))?;
        let mut kept = results.clone();
        if *kept.values.data_type() != self.kept_type {
            let Ok(values) = convert(&kept.values, &self.kept_type) else {
                return Ok(None);
            };
            kept.values = values;
        }
        claim.part.settle(Ok(kept));
        let table = self.table.read();
        self.table_bytes.store(table.bytes(), Relaxed);
        drop(table);
        batch.sharing.fit();
        Ok(Some(results))
    }

    fn send(
        &self,
        batch: &mut Batch,
        values: &[ColumnarValue],
        rows: usize,
    ) -> Result<Results, Error> {
        batch.scope.require_thread()?;
        let started = Instant::now();
        lock(&self.payoff).call_started(started);
        let results = without_panic(|| batch.call.send_rows(values, rows));
        let answered = if results.is_ok() { rows } else { 0 };
        let mut payoff = lock(&self.payoff);
        payoff.call_ended(answered, Instant::now());
        payoff.is_costly |= batch.call.is_costly.get();
        drop(payoff);
        batch.rows_sent += rows;
        batch.waited += started.elapsed();
        results
    }

    /// Waits for the parts that the batch needs, and picks its results from them.
    fn collect(&self, batch: &mut Batch, found: Found) -> Result<Attempt, Error> {
        let Found {
            positions,
            parts,
            is_merged,
            ..
        } = found;
        if is_merged && let Some(merged) = parts.get(0).results() {
            return Ok(self.finish(merged.take(&UInt32Array::from(positions))));
        }

        let mut needed: Vec<&Arc<Part>> = Vec::new();
        let mut index_in_needed = vec![None; parts.len()];
        let mut place_of = |position: &u32| {
            let (part, row) = parts.locate(*position);
            let index = index_in_needed[part].get_or_insert_with(|| {
                needed.push(parts.get(part));
                needed.len() - 1
            });
            (*index, row)
        };
        let places: Vec<_> = positions.iter().map(&mut place_of).collect();
        let mut sources = Vec::new();
        for (index, part) in needed.iter().enumerate() {
            if part.is_pending() {
                batch.waited += batch.scope.wait_for_other_call(part.settled())?;
            }
            if let Some(error) = part.error() {
                let own_row = |row| places.iter().position(|place| *place == (index, row));
                let error = error.clone().map_row(own_row);
                // Only a row with the very arguments that failed takes over the error.
                return match error.row() {
                    Some(_) => Err(error),
                    None => Ok(Attempt::LetDown(error.kind())),
                };
            }
            sources.extend(part.results());
        }
        Ok(self.finish(Results::interleave(&sources, &places)))
    }

    fn finish(&self, picked: Result<Results, Error>) -> Attempt {
        use DataType::{BinaryView, Dictionary, Utf8View};
        let Ok(mut results) = picked else {
            return Attempt::Unshareable;
        };
        // These would point into the whole table, and the next operator would be charged for it.
        let planned = self.definition.planned_result.data_type();
        if any_type(planned, |it| {
            matches!(it, Dictionary(..) | Utf8View | BinaryView)
        }) {
            let Ok(values) = convert(&results.values, planned) else {
                return Attempt::Unshareable;
            };
            results.values = values;
        }
        Attempt::Answered(results)
    }
}

/// The arguments of some of a batch's `all` rows.
fn pick(values: &[ColumnarValue], rows: &[u32], all: usize) -> Option<Vec<ColumnarValue>> {
    if rows.len() == all {
        return Some(values.to_vec());
    }
    let rows = UInt32Array::from(rows.to_vec());
    let picked = |column: &ArrayRef| take(column, &rows, None).ok();
    let pick_one = |value: &ColumnarValue| match value {
        ColumnarValue::Array(column) => picked(column)
            .filter(|it| it.len() == rows.len())
            .map(ColumnarValue::Array),
        scalar => Some(scalar.clone()),
    };
    values.iter().map(pick_one).collect()
}

fn without_dictionaries(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => without_dictionaries(values),
        _ => map_child_fields(data_type, |field| {
            Arc::new((field.clone()).with_data_type(without_dictionaries(field.data_type())))
        }),
    }
}
