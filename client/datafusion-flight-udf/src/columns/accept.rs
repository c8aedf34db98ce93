//! Compares types. The server allows the same conversions.

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{IntervalUnit, TimeUnit};

use super::child_fields;

/// Whether values of one type pass for another. A nested type gets the worst of its parts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Coercion {
    Always,
    /// Only a literal, and only if its value fits.
    IfItFits,
    Never,
}

use Coercion::*;

pub(crate) fn coercion(from: &DataType, to: &DataType) -> Coercion {
    let container = match (from, to) {
        (Null, _) => return Always,
        (Dictionary(_, values), _) => return coercion(values, to),
        (RunEndEncoded(_, values), _) => return coercion(values.data_type(), to),
        (_, Dictionary(_, values)) => return coercion(from, values),
        (FixedSizeList(_, a), FixedSizeList(_, b)) if a != b => Never,
        (FixedSizeList(..), FixedSizeList(..)) => Always,
        (_, FixedSizeList(..)) if is_list(from) => IfItFits,
        (_, List(_) | LargeList(_)) if is_list(from) => Always,
        (Map(a, is_sorted), Map(b, must_be_sorted)) if *is_sorted || !*must_be_sorted => {
            return worst_child(a.data_type(), b.data_type());
        }
        (Struct(_), Struct(_)) | (Union(..), Union(..)) if same_members(from, to) => Always,
        _ => return leaf_coercion(from, to),
    };
    container.max(worst_child(from, to))
}

fn worst_child(from: &DataType, to: &DataType) -> Coercion {
    let pairs = child_fields(from).into_iter().zip(child_fields(to));
    pairs
        .map(|(a, b)| coercion(a.data_type(), b.data_type()))
        .max()
        .unwrap_or(Always)
}

fn is_list(data_type: &DataType) -> bool {
    matches!(
        data_type,
        List(_) | LargeList(_) | FixedSizeList(..) | ListView(_) | LargeListView(_)
    )
}

fn same_members(a: &DataType, b: &DataType) -> bool {
    match (a, b) {
        (Struct(a), Struct(b)) => a.iter().map(|f| f.name()).eq(b.iter().map(|f| f.name())),
        (Union(a, a_mode), Union(b, b_mode)) => {
            let mut pairs = a.iter().zip(b.iter());
            (a_mode, a.len()) == (b_mode, b.len())
                && pairs.all(|(a, b)| (a.0, a.1.name()) == (b.0, b.1.name()))
        }
        _ => false,
    }
}

/// Equal but for nullability, metadata, and the names of list items and map entries.
pub(crate) fn same_type(a: &DataType, b: &DataType) -> bool {
    let same_children = |a, b| {
        let mut pairs = child_fields(a).into_iter().zip(child_fields(b));
        pairs.all(|(a, b)| same_type(a.data_type(), b.data_type()))
    };
    match (a, b) {
        (List(_), List(_)) | (LargeList(_), LargeList(_)) => same_children(a, b),
        (FixedSizeList(_, m), FixedSizeList(_, n)) => m == n && same_children(a, b),
        (Struct(_), Struct(_)) | (Union(..), Union(..)) => {
            same_members(a, b) && same_children(a, b)
        }
        (Map(a, a_sorted), Map(b, b_sorted)) => {
            a_sorted == b_sorted && same_children(a.data_type(), b.data_type())
        }
        (Dictionary(a_keys, a), Dictionary(b_keys, b)) => a_keys == b_keys && same_type(a, b),
        _ => a == b,
    }
}

pub(super) fn leaf_coercion(from: &DataType, to: &DataType) -> Coercion {
    let or_fit = |lossless| if lossless { Always } else { IfItFits };
    match (from, to) {
        _ if from == to => Always,
        (Utf8 | LargeUtf8 | Utf8View, Utf8 | LargeUtf8 | Utf8View) => Always,
        (
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_),
            Binary | LargeBinary | BinaryView,
        ) => Always,
        (Binary | LargeBinary | BinaryView, FixedSizeBinary(_)) => IfItFits,
        (Interval(_), Interval(IntervalUnit::MonthDayNano)) => Always,
        (Timestamp(_, a), Timestamp(_, b)) if a.is_some() != b.is_some() => Never,
        (Timestamp(..), Timestamp(..))
        | (Date32 | Date64, Date32 | Date64)
        | (Time32(_) | Time64(_), Time32(_) | Time64(_))
        | (Duration(_), Duration(_)) => or_fit(tick(to) <= tick(from)),
        _ if from.is_numeric() && to.is_numeric() => or_fit(widens(from, to)),
        _ => Never,
    }
}

/// The nanoseconds in one unit of a temporal type.
pub(super) fn tick(data_type: &DataType) -> Option<i64> {
    match data_type {
        Date32 => Some(86_400_000_000_000),
        Date64 => Some(1_000_000),
        Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => Some(match unit {
            TimeUnit::Second => 1_000_000_000,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1_000,
            TimeUnit::Nanosecond => 1,
        }),
        _ => None,
    }
}

fn widens(from: &DataType, to: &DataType) -> bool {
    let wider = to.primitive_width() > from.primitive_width();
    if to.is_integer() {
        from.is_integer() && wider && (to.is_signed_integer() || from.is_unsigned_integer())
    } else if to.is_floating() {
        (from.is_integer() || from.is_floating()) && wider
    } else {
        digits(from)
            .zip(digits(to))
            .is_some_and(|(from, to)| to.0 >= from.0 && to.1 >= from.1)
    }
}

/// The digits that an exact type has before and after the point.
fn digits(data_type: &DataType) -> Option<(i32, i32)> {
    match data_type {
        Int8 | UInt8 => Some((3, 0)),
        Int16 | UInt16 => Some((5, 0)),
        Int32 | UInt32 => Some((10, 0)),
        Int64 => Some((19, 0)),
        UInt64 => Some((20, 0)),
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => {
            Some((i32::from(*precision) - i32::from(*scale), i32::from(*scale)))
        }
        _ => None,
    }
}
