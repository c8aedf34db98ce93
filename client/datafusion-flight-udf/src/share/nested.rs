//! Spells a nested value as bytes that no other value of its type has.
//!
//! Arrow's row format would do, but that it is made for sorting, and lacks some types.

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, BinaryViewBuilder};
use arrow::datatypes::DataType;

use crate::columns::{children, convert, wire_size};

/// A column whose values take more than this, spelled out, is not keyed.
const MOST_BYTES: usize = 128 << 20;
/// Spelling takes several times a column's size, so it is done this much at a time.
const STEP_BYTES: usize = 1 << 20;

/// A text or binary column as views, without copying long values.
pub(super) fn as_bytes(column: &dyn Array) -> Option<BinaryViewArray> {
    use arrow::array::StringViewArray as Texts;
    Some(match column.data_type() {
        DataType::BinaryView => column.as_binary_view().clone(),
        DataType::Utf8View => column.as_string_view().clone().to_binary_view(),
        DataType::Utf8 => Texts::from(column.as_string::<i32>()).to_binary_view(),
        DataType::LargeUtf8 => Texts::from(column.as_string::<i64>()).to_binary_view(),
        DataType::Binary => column.as_binary::<i32>().into(),
        DataType::LargeBinary => column.as_binary::<i64>().into(),
        DataType::FixedSizeBinary(_) => column.as_fixed_size_binary().iter().collect(),
        _ => return None,
    })
}

/// Each row as the function would get it.
pub(super) fn encode(column: &ArrayRef, declared: &DataType) -> Option<BinaryViewArray> {
    let (rows, bytes) = (column.len(), wire_size(column));
    if bytes > MOST_BYTES {
        return None;
    }
    let step = rows.div_ceil(bytes / STEP_BYTES + 1).max(1);
    let mut encoded = BinaryViewBuilder::with_capacity(rows);
    for start in (0..rows).step_by(step) {
        // Converting also drops the values that these rows do not use.
        let piece = convert(&column.slice(start, step.min(rows - start)), declared).ok()?;
        let spelled = spell(&piece)?;
        for row in 0..piece.len() {
            encoded.try_append_value(spelled.of(row..row + 1)).ok()?;
        }
    }
    Some(encoded.finish())
}

struct Spelled {
    bytes: Vec<u8>,
    offsets: Vec<usize>,
}

impl Spelled {
    fn new(column: &dyn Array, mut write: impl FnMut(usize, &mut Vec<u8>)) -> Self {
        let (mut bytes, mut offsets, nulls) = (Vec::new(), vec![0], column.nulls());
        for row in 0..column.len() {
            let is_valid = nulls.is_none_or(|it| it.is_valid(row));
            bytes.push(is_valid.into());
            if is_valid {
                write(row, &mut bytes);
            }
            offsets.push(bytes.len());
        }
        Self { bytes, offsets }
    }

    fn of(&self, rows: std::ops::Range<usize>) -> &[u8] {
        &self.bytes[self.offsets[rows.start]..self.offsets[rows.end]]
    }
}

fn write_counted(count: usize, bytes: &[u8], out: &mut Vec<u8>) {
    out.extend((count as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

fn spell(column: &dyn Array) -> Option<Spelled> {
    if let Some(values) = as_bytes(column) {
        let write =
            |row, out: &mut _| write_counted(values.value(row).len(), values.value(row), out);
        return Some(Spelled::new(column, write));
    }
    Some(match column.data_type() {
        DataType::Null => Spelled::new(column, |_, _| {}),
        DataType::Boolean => {
            let values = column.as_boolean();
            Spelled::new(column, |row, out| out.push(values.value(row).into()))
        }
        DataType::RunEndEncoded(..) => return None,
        flat if flat.is_primitive() => {
            let (data, width) = (column.to_data(), flat.primitive_width()?);
            let values = &data.buffers().first()?[data.offset() * width..];
            Spelled::new(column, |row, out| {
                out.extend_from_slice(&values[row * width..][..width]);
            })
        }
        other if other.is_nested() || matches!(other, DataType::Dictionary(..)) => {
            let children = children(column);
            let spelled = children.iter().map(|child| spell(&child.values));
            let spelled: Vec<_> = spelled.collect::<Option<_>>()?;
            Spelled::new(column, |row, out| {
                for (child, spelled) in children.iter().zip(&spelled) {
                    let items = (child.range)(row);
                    write_counted(items.len(), spelled.of(items), out);
                }
            })
        }
        _ => return None,
    })
}
