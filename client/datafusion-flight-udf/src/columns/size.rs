use arrow::array::{Array, AsArray};
use arrow::datatypes::{ArrowNativeType, DataType};

use super::nested::{children, is_contiguous};

/// Roughly the bytes that a column's rows take with every view, run and dictionary spelled out.
pub(crate) fn wire_size(array: &dyn Array) -> usize {
    use DataType::*;
    let rows = array.len();
    let views = |views: &[u128]| views.iter().map(|view| 16 + *view as u32 as usize).sum();
    match array.data_type() {
        Utf8 => byte_span(array.as_string::<i32>().value_offsets()),
        LargeUtf8 => byte_span(array.as_string::<i64>().value_offsets()),
        Binary => byte_span(array.as_binary::<i32>().value_offsets()),
        LargeBinary => byte_span(array.as_binary::<i64>().value_offsets()),
        Utf8View => views(array.as_string_view().views()),
        BinaryView => views(array.as_binary_view().views()),
        FixedSizeBinary(width) => rows * width.as_usize(),
        RunEndEncoded(..) => {
            let values = array.as_any_ree().values();
            rows.saturating_mul(wire_size(values) / values.len().max(1))
        }
        data_type => {
            let beneath = children(array).into_iter().map(|child| {
                if is_contiguous(data_type) {
                    return wire_size(&child.in_use(rows));
                }
                let ranges = (0..rows)
                    .map(&child.range)
                    .filter(|range| !range.is_empty());
                ranges
                    .map(|range| wire_size(&child.values.slice(range.start, range.len())))
                    .sum()
            });
            let own = data_type
                .primitive_width()
                .unwrap_or(if data_type.is_nested() { 4 } else { 1 });
            rows * own + beneath.sum::<usize>()
        }
    }
}

fn byte_span<O: ArrowNativeType>(offsets: &[O]) -> usize {
    let ends = offsets.first().zip(offsets.last());
    size_of_val(offsets) + ends.map_or(0, |(first, last)| last.as_usize() - first.as_usize())
}
