//! Reads the input, and joins batches, since each call has a fixed cost.

use std::collections::VecDeque;
use std::task::{Context, Poll};

use arrow::array::{Array, AsArray, GenericByteViewArray, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::{ByteViewType, DataType};
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::StreamExt;

use crate::columns::{any_type, is_narrow_dictionary};

/// Beyond this, a call's fixed cost no longer matters.
const MOST_JOINED_BYTES: usize = 1 << 20;

pub(super) struct Intake {
    input: Option<SendableRecordBatchStream>,
    batch_size: usize,
    /// Batches of that size that may become one.
    pub stride: usize,
    /// A batch with more rows is handed on in slices.
    pub most_rows: usize,
    pieces: Vec<RecordBatch>,
    piece_rows: usize,
    piece_bytes: usize,
    ready: VecDeque<Result<RecordBatch>>,
}

impl Intake {
    /// With a `batch_size` of 0, nothing is joined.
    pub fn new(input: SendableRecordBatchStream, batch_size: usize) -> Self {
        let schema = input.schema();
        let mut types = schema.fields().iter().map(|field| field.data_type());
        let joinable = !types.any(|it| any_type(it, is_narrow_dictionary));
        Self {
            input: Some(input),
            batch_size: if joinable { batch_size } else { 0 },
            stride: 1,
            most_rows: usize::MAX,
            pieces: Vec::new(),
            piece_rows: 0,
            piece_bytes: 0,
            ready: VecDeque::new(),
        }
    }

    /// The next batch that has rows. When nothing is in flight (`idle`), a small batch does not
    /// wait for a slow input.
    pub fn poll_next(&mut self, cx: &mut Context, idle: bool) -> Poll<Option<Result<RecordBatch>>> {
        while self.ready.is_empty()
            && let Some(input) = &mut self.input
        {
            match input.poll_next_unpin(cx) {
                Poll::Ready(Some(Ok(batch))) => self.add(batch),
                Poll::Ready(end) => {
                    self.input = None;
                    self.flush();
                    self.ready.extend(end);
                }
                Poll::Pending if idle && !self.pieces.is_empty() => self.flush(),
                Poll::Pending => return Poll::Pending,
            }
        }
        if let Some(Ok(batch)) = self.ready.front_mut()
            && batch.num_rows() > self.most_rows
        {
            let first = batch.slice(0, self.most_rows);
            *batch = batch.slice(self.most_rows, batch.num_rows() - self.most_rows);
            return Poll::Ready(Some(Ok(first)));
        }
        Poll::Ready(self.ready.pop_front())
    }

    /// The bytes that have been read and not yet handed on.
    pub fn bytes(&self) -> usize {
        self.piece_bytes + self.ready.iter().flatten().map(bytes_of).sum::<usize>()
    }

    pub fn close(&mut self) {
        self.input = None;
        self.pieces.clear();
        (self.piece_rows, self.piece_bytes) = (0, 0);
        self.ready.clear();
    }

    fn add(&mut self, batch: RecordBatch) {
        let (rows, bytes) = (batch.num_rows(), bytes_of(&batch));
        if rows == 0 {
            return;
        }
        let most_rows = self.batch_size.saturating_mul(self.stride);
        if self.piece_rows + rows > most_rows || bytes >= MOST_JOINED_BYTES {
            self.flush();
        }
        self.pieces.push(batch);
        self.piece_rows += rows;
        self.piece_bytes += bytes;
        if self.piece_rows + self.batch_size / 2 >= most_rows
            || self.piece_bytes >= MOST_JOINED_BYTES
        {
            self.flush();
        }
    }

    fn flush(&mut self) {
        (self.piece_rows, self.piece_bytes) = (0, 0);
        let pieces = std::mem::take(&mut self.pieces);
        if let [first, _, ..] = pieces.as_slice()
            && let Ok(joined) = concat_batches(first.schema_ref(), &pieces)
        {
            self.ready.push_back(Ok(joined));
        } else {
            self.ready.extend(pieces.into_iter().map(Ok));
        }
    }
}

/// The bytes of a batch's own rows: a slice is not charged for the buffers that it shares.
pub(super) fn bytes_of(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(|it| array_bytes(it)).sum()
}

fn view_bytes<T: ByteViewType + ?Sized>(array: &GenericByteViewArray<T>) -> usize {
    let views = size_of_val(&array.views()[..]);
    // Small buffers are not worth a look at every view.
    match array
        .data_buffers()
        .iter()
        .map(|it| it.len())
        .sum::<usize>()
    {
        buffers if buffers <= views / 4 => views + buffers,
        _ => views + array.total_buffer_bytes_used(),
    }
}

fn array_bytes(array: &dyn Array) -> usize {
    let rows = array.len();
    match array.data_type() {
        DataType::Utf8View => view_bytes(array.as_string_view()),
        DataType::BinaryView => view_bytes(array.as_binary_view()),
        DataType::Struct(_) => array
            .as_struct()
            .columns()
            .iter()
            .map(|it| array_bytes(it))
            .sum(),
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            let (start, end) = (list.offsets()[0] as usize, list.offsets()[rows] as usize);
            rows * size_of::<i32>() + array_bytes(&list.values().slice(start, end - start))
        }
        _ => (array.to_data().get_slice_memory_size())
            .unwrap_or_else(|_| array.get_buffer_memory_size()),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{ArrayRef, Int32Array};
    use arrow::datatypes::Int32Type;
    use datafusion::physical_plan::stream::RecordBatchStreamAdapter;

    use super::*;

    #[test]
    fn a_stride_joins_whole_batches_in_order() {
        let batch = |first| {
            let column: ArrayRef = Arc::new(Int32Array::from_iter_values(first..first + 10));
            RecordBatch::try_from_iter([("x", column)]).unwrap()
        };
        let input = futures::stream::iter((0..100).step_by(10).map(batch).map(Ok));
        let input = RecordBatchStreamAdapter::new(batch(0).schema(), input);
        let mut intake = Intake::new(Box::pin(input), 10);
        let mut cx = Context::from_waker(std::task::Waker::noop());
        let (mut sizes, mut values) = (Vec::new(), Vec::<i32>::new());
        while let Poll::Ready(Some(Ok(joined))) = intake.poll_next(&mut cx, true) {
            sizes.push(joined.num_rows());
            values.extend(joined.column(0).as_primitive::<Int32Type>().values());
            intake.stride = 4;
        }
        assert_eq!(sizes, [10, 40, 40, 10]);
        assert_eq!(values, Vec::from_iter(0..100));
    }
}
