//! Checks the sizes that a batch declares against the bytes that came. Arrow checks the values.

use arrow::datatypes::{DataType, UnionMode};
use arrow::ipc::{self, MetadataVersion};

/// Some types need no bytes for a value, and their count must not drive an allocation.
const MAX_VALUES_WITHOUT_BYTES: usize = 1 << 26;

struct Span {
    start: usize,
    /// Once inflated.
    length: usize,
}

struct Layout {
    nodes: std::vec::IntoIter<ipc::FieldNode>,
    spans: std::vec::IntoIter<Span>,
    view_buffer_counts: std::vec::IntoIter<i64>,
    max_values: usize,
    version: MetadataVersion,
}

pub(super) fn check<'a>(
    batch: ipc::RecordBatch<'_>,
    types: impl IntoIterator<Item = &'a DataType>,
    body: &[u8],
    version: MetadataVersion,
    limit: usize,
) -> Result<(), String> {
    let compressed = batch.compression().is_some();
    let spans = batch
        .buffers()
        .into_iter()
        .flatten()
        .map(|buffer| span(buffer, body, compressed));
    let spans: Vec<_> = spans
        .collect::<Option<_>>()
        .ok_or("a buffer lies outside the body")?;
    let bytes = spans
        .iter()
        .fold(0, |sum: usize, span| sum.saturating_add(span.length));
    if bytes > limit {
        return Err(format!(
            "its buffers hold {bytes} bytes, and the limit is {limit}"
        ));
    }
    let mut layout = Layout {
        nodes: Vec::from_iter(batch.nodes().into_iter().flatten().copied()).into_iter(),
        spans: spans.into_iter(),
        view_buffer_counts: Vec::from_iter(batch.variadicBufferCounts().into_iter().flatten())
            .into_iter(),
        max_values: bytes.saturating_mul(8).max(MAX_VALUES_WITHOUT_BYTES),
        version,
    };
    let sound = types
        .into_iter()
        .all(|data_type| layout.column(data_type).is_some())
        && batch.length() >= 0
        && layout.view_buffer_counts.len() == 0;
    if sound {
        Ok(())
    } else {
        Err("its buffers do not match its schema and row count".into())
    }
}

fn span(buffer: &ipc::Buffer, body: &[u8], compressed: bool) -> Option<Span> {
    let start = usize::try_from(buffer.offset()).ok()?;
    let bytes = body
        .get(start..)?
        .get(..usize::try_from(buffer.length()).ok()?)?;
    let length = if compressed && !bytes.is_empty() {
        match i64::from_le_bytes(*bytes.first_chunk()?) {
            -1 => bytes.len() - 8,
            inflated => usize::try_from(inflated).ok()?,
        }
    } else {
        bytes.len()
    };
    Some(Span { start, length })
}

impl Layout {
    /// Takes the next buffer, which must hold `count` whole items of `width` bytes.
    fn take(&mut self, count: usize, width: usize) -> Option<Span> {
        let span = self.spans.next()?;
        (span.length.is_multiple_of(width) && span.length / width >= count).then_some(span)
    }

    fn column(&mut self, data_type: &DataType) -> Option<()> {
        use DataType::*;
        let node = self.nodes.next()?;
        let rows = usize::try_from(node.length())
            .ok()
            .filter(|rows| *rows <= self.max_values)?;
        let nulls = usize::try_from(node.null_count())
            .ok()
            .filter(|nulls| *nulls <= rows)?;
        if !matches!(data_type, Null | Union(..) | RunEndEncoded(..)) {
            self.take(if nulls > 0 { rows.div_ceil(8) } else { 0 }, 1)?;
        }
        let offsets = if rows == 0 { 0 } else { rows + 1 };
        let offset_width = match data_type {
            LargeUtf8 | LargeBinary | LargeList(_) | LargeListView(_) => 8,
            _ => 4,
        };
        match data_type {
            Null | Struct(_) | RunEndEncoded(..) => {}
            FixedSizeList(_, size) => {
                let items = rows.checked_mul(usize::try_from(*size).ok()?)?;
                (items <= self.max_values).then_some(())?;
            }
            Utf8 | Binary | LargeUtf8 | LargeBinary => {
                self.take(offsets, offset_width)?;
                self.take(0, 1)?;
            }
            Utf8View | BinaryView => {
                self.take(rows, 16)?;
                for _ in 0..usize::try_from(self.view_buffer_counts.next()?).ok()? {
                    self.take(0, 1)?;
                }
            }
            List(_) | LargeList(_) | Map(..) => _ = self.take(offsets, offset_width)?,
            ListView(_) | LargeListView(_) => {
                self.take(rows, offset_width)?;
                self.take(rows, offset_width)?;
            }
            Union(_, mode) => {
                if self.version < MetadataVersion::V5 {
                    self.take(0, 1)?;
                }
                self.take(rows, 1)?;
                if *mode == UnionMode::Dense {
                    self.take(rows, 4)
                        .filter(|span| span.start.is_multiple_of(4))?;
                }
            }
            Dictionary(keys, _) => return self.take(rows, keys.primitive_width()?).map(drop),
            Boolean => _ = self.take(rows.div_ceil(8), 1)?,
            FixedSizeBinary(width) => {
                _ = self.take(rows.checked_mul(usize::try_from(*width).ok()?)?, 1)?
            }
            _ => _ = self.take(rows.checked_mul(data_type.primitive_width()?)?, 1)?,
        }
        crate::columns::child_fields(data_type)
            .iter()
            .try_for_each(|child| self.column(child.data_type()))
    }
}
