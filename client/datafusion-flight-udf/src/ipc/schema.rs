//! Refuses each schema that Arrow would panic on, then or later.

use std::collections::HashSet;

use arrow::datatypes::Schema;
use arrow::ipc::{self, DateUnit, IntervalUnit, Precision, TimeUnit, Type, UnionMode};

pub(super) fn read(schema: ipc::Schema<'_>) -> Result<Schema, String> {
    if !schema.endianness().equals_to_target_endianness() {
        return Err("its byte order is not this machine's".into());
    }
    schema
        .fields()
        .ok_or("its schema has no fields")?
        .iter()
        .try_for_each(check_field)?;
    Ok(ipc::convert::fb_to_schema(schema))
}

fn check_field(field: ipc::Field<'_>) -> Result<(), String> {
    let keys_are_sound = field
        .dictionary()
        .is_none_or(|d| d.indexType().is_some_and(is_integer));
    if !keys_are_sound || has_sound_type(field) != Some(true) {
        let name = field.name().unwrap_or_default();
        return Err(format!(
            "field {name:?} has a malformed type ({:?})",
            field.type_type()
        ));
    }
    field
        .children()
        .into_iter()
        .flatten()
        .try_for_each(check_field)
}

fn is_integer(int: ipc::Int<'_>) -> bool {
    matches!(int.bitWidth(), 8 | 16 | 32 | 64)
}

fn has_sound_type(field: ipc::Field<'_>) -> Option<bool> {
    let children = child_count(field);
    Some(match field.type_type() {
        Type::Null | Type::Bool | Type::Struct_ => true,
        Type::Binary | Type::LargeBinary | Type::BinaryView => true,
        Type::Utf8 | Type::LargeUtf8 | Type::Utf8View => true,
        Type::Int => is_integer(field.type_as_int()?),
        Type::FloatingPoint => {
            Precision::ENUM_VALUES.contains(&field.type_as_floating_point()?.precision())
        }
        Type::Decimal => is_decimal(field.type_as_decimal()?),
        Type::FixedSizeBinary => field.type_as_fixed_size_binary()?.byteWidth() >= 0,
        Type::Date => DateUnit::ENUM_VALUES.contains(&field.type_as_date()?.unit()),
        Type::Time => {
            let time = field.type_as_time()?;
            matches!(
                (time.bitWidth(), time.unit()),
                (32, TimeUnit::SECOND | TimeUnit::MILLISECOND)
                    | (64, TimeUnit::MICROSECOND | TimeUnit::NANOSECOND)
            )
        }
        Type::Timestamp => TimeUnit::ENUM_VALUES.contains(&field.type_as_timestamp()?.unit()),
        Type::Duration => TimeUnit::ENUM_VALUES.contains(&field.type_as_duration()?.unit()),
        Type::Interval => IntervalUnit::ENUM_VALUES.contains(&field.type_as_interval()?.unit()),
        Type::List | Type::LargeList | Type::ListView | Type::LargeListView => children == 1,
        Type::FixedSizeList => children == 1 && field.type_as_fixed_size_list()?.listSize() >= 0,
        Type::Map => {
            field.type_as_map()?;
            let entries = field.children()?.iter().next()?;
            let is_struct = entries.type_type() == Type::Struct_ && entries.dictionary().is_none();
            children == 1 && is_struct && child_count(entries) == 2
        }
        Type::RunEndEncoded => {
            let ends = field.children()?.iter().next()?;
            let int = ends.type_as_int()?;
            children == 2 && ends.dictionary().is_none() && int.is_signed() && int.bitWidth() > 8
        }
        Type::Union => is_union(field.type_as_union()?, children),
        _ => false,
    })
}

fn child_count(field: ipc::Field<'_>) -> usize {
    field.children().map_or(0, |children| children.len())
}

fn is_decimal(decimal: ipc::Decimal<'_>) -> bool {
    let digits = match decimal.bitWidth() {
        32 => 9,
        64 => 18,
        128 => 38,
        256 => 76,
        _ => return false,
    };
    (1..=digits).contains(&decimal.precision()) && i8::try_from(decimal.scale()).is_ok()
}

fn is_union(union: ipc::Union<'_>, members: usize) -> bool {
    let ids_are_sound = union.typeIds().is_none_or(|ids| {
        let distinct: HashSet<_> = ids.iter().filter(|id| (0..128).contains(id)).collect();
        ids.len() == members && distinct.len() == members
    });
    UnionMode::ENUM_VALUES.contains(&union.mode()) && members <= 128 && ids_are_sound
}
