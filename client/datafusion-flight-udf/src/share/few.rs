//! The commonest case of repeats: a function of one column that has few values in a batch.
//!
//! Those values are found in a table that fits the processor's cache, straight from the column's
//! buffer, and only they go on to be keyed and looked up.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, StringArray, UInt32Array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{ArrowNativeType, DataType};

const MOST_VALUES: usize = 1024;
const SLOT_BITS: u32 = 12;
/// The search is given up once it has found this many values and one more for every eight rows.
const FIRST_VALUES: usize = 128;
/// Shorter batches cost little whichever way they go.
const LEAST_ROWS: usize = 4 * FIRST_VALUES;
/// Text of up to this many bytes is copied in one move.
const SHORT_BYTES: usize = 16;

/// Random, so that no table's values can be chosen to collide.
static MULTIPLIERS: LazyLock<[u64; 2]> = LazyLock::new(|| [0; 2].map(|_| fastrand::u64(..) | 1));

/// A column as few values.
pub(crate) struct FewValues {
    /// The first row of each.
    pub first_rows: UInt32Array,
    /// For each row, its place in `first_rows`.
    pub places: UInt32Array,
}

impl FewValues {
    /// `None` if the column has many values, or no fixed width. Rows count as equal only if their bits
    /// are, so equal text that lies in two places counts twice.
    pub fn of(column: &ArrayRef) -> Option<Self> {
        let width = match column.data_type() {
            _ if column.len() < LEAST_ROWS => return None,
            DataType::Utf8View | DataType::BinaryView => size_of::<u128>(),
            other => other.primitive_width()?,
        };
        let data = column.to_data();
        let nulls = data.nulls().filter(|it| it.null_count() > 0);
        let bytes = data.buffers().first()?.get(data.offset() * width..)?;
        let bytes = bytes.get(..data.len() * width)?;
        match width {
            1 => Self::find::<1>(bytes, nulls),
            2 => Self::find::<2>(bytes, nulls),
            4 => Self::find::<4>(bytes, nulls),
            8 => Self::find::<8>(bytes, nulls),
            16 => Self::find::<16>(bytes, nulls),
            _ => None,
        }
    }

    fn find<const WIDTH: usize>(bytes: &[u8], nulls: Option<&NullBuffer>) -> Option<Self> {
        let [first, second] = *MULTIPLIERS;
        let rows = bytes.as_chunks::<WIDTH>().0;
        // Each holds a place plus 1, or 0.
        let mut slots = [0_u16; 1 << SLOT_BITS];
        let (mut values, mut first_rows) = (Vec::<u128>::new(), Vec::new());
        let mut places = Vec::with_capacity(rows.len());
        let mut place_of_null = None;
        for (row, bytes) in rows.iter().enumerate() {
            let mut padded = [0; 16];
            padded[..WIDTH].copy_from_slice(bytes);
            let value = u128::from_le_bytes(padded);
            let place = if nulls.is_some_and(|it| it.is_null(row)) {
                *place_of_null.get_or_insert(values.len())
            } else {
                let hash = ((value as u64).wrapping_mul(first))
                    .wrapping_add(((value >> 64) as u64).wrapping_mul(second));
                let mut at = (hash >> (64 - SLOT_BITS)) as usize;
                while slots[at] != 0 && values[usize::from(slots[at]) - 1] != value {
                    at = (at + 1) % slots.len();
                }
                if slots[at] == 0 {
                    slots[at] = values.len() as u16 + 1;
                }
                usize::from(slots[at]) - 1
            };
            if place == values.len() {
                if place >= MOST_VALUES.min(FIRST_VALUES + row / 8) {
                    return None;
                }
                values.push(value);
                first_rows.push(row as u32);
            }
            places.push(place as u32);
        }
        Some(Self {
            first_rows: first_rows.into(),
            places: places.into(),
        })
    }
}

/// Arrow's `take` for a few short texts with no NULLs, several times as fast. `None` for other values.
pub(crate) fn take_short_text(values: &ArrayRef, places: &UInt32Array) -> Option<ArrayRef> {
    let texts = values.as_string_opt::<i32>()?;
    let is_few = texts.len() <= MOST_VALUES.min(places.len() / 4);
    if !is_few || texts.null_count() > 0 || places.null_count() > 0 {
        return None;
    }
    let pad = |text: Option<&str>| {
        let (text, mut padded) = (text?.as_bytes(), [0; SHORT_BYTES]);
        padded.get_mut(..text.len())?.copy_from_slice(text);
        Some((padded, text.len()))
    };
    let padded: Vec<_> = texts.iter().map(pad).collect::<Option<_>>()?;
    let longest = padded.iter().map(|(_, length)| *length).max()?;
    let most_bytes = i32::from_usize(places.len().checked_mul(longest)?)?.as_usize();
    let mut bytes = vec![0; most_bytes + SHORT_BYTES];
    let mut offsets = vec![0; places.len() + 1];
    let mut end = 0;
    for (offset, place) in offsets[1..].iter_mut().zip(places.values()) {
        let (text, length) = padded.get(*place as usize)?;
        // The next text overwrites the padding.
        bytes[end..end + SHORT_BYTES].copy_from_slice(text);
        end += length;
        *offset = end as i32;
    }
    bytes.truncate(end);
    bytes.shrink_to_fit();
    let taken = StringArray::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), None);
    Some(Arc::new(taken.ok()?))
}

#[cfg(test)]
mod tests {
    use arrow::array::{Float64Array, Int32Array, StringViewArray};
    use arrow::compute::take;

    use super::*;

    /// How many values were found, once it is checked that they give the column back.
    fn count(column: impl Array + 'static) -> Option<usize> {
        let column = (Arc::new(column) as ArrayRef).slice(3, 2000);
        let few = FewValues::of(&column)?;
        let values = take(&column, &few.first_rows, None).unwrap();
        assert_eq!(&take(&values, &few.places, None).unwrap(), &column);
        Some(values.len())
    }

    fn cycle<T: Clone>(values: &[T]) -> Vec<T> {
        values.iter().cycle().take(2003).cloned().collect()
    }

    #[test]
    fn values_are_equal_only_if_their_bits_are() {
        let floats = [Some(0.0), Some(-0.0), None, Some(f64::NAN), Some(1.0)];
        assert_eq!(count(Float64Array::from(cycle(&floats))), Some(5));
        let texts = [Some(""), None, Some("\0"), Some("twelve bytes")];
        assert_eq!(count(StringViewArray::from(cycle(&texts))), Some(4));
        let numbers = Vec::from_iter((0..100).map(|it| it << 20));
        assert_eq!(count(Int32Array::from(cycle(&numbers))), Some(100));
    }

    #[test]
    fn a_column_of_many_values_is_given_up() {
        assert_eq!(count(Int32Array::from_iter_values(0..2003)), None);
    }

    #[test]
    fn short_text_is_taken_as_arrow_takes_it() {
        let places = UInt32Array::from(cycle(&[2, 0, 1, 1, 2]));
        for (longest, is_short) in [("sixteen bytes: ok", false), ("sixteen: €€!", true)] {
            let texts = StringArray::from(vec!["unused", "", "é", longest]).slice(1, 3);
            let texts: ArrayRef = Arc::new(texts);
            let expected = is_short.then(|| take(&texts, &places, None).unwrap());
            assert_eq!(take_short_text(&texts, &places), expected);
        }
    }
}
