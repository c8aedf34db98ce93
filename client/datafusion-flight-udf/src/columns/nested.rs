//! One view of the many nested layouts.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{ArrowNativeType, DataType, Field, FieldRef};

pub(crate) fn child_fields(data_type: &DataType) -> Vec<&FieldRef> {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => vec![item],
        FixedSizeList(item, _) | Map(item, _) => vec![item],
        Struct(members) => members.iter().collect(),
        Union(members, _) => members.iter().map(|(_, member)| member).collect(),
        RunEndEncoded(ends, values) => vec![ends, values],
        _ => vec![],
    }
}

/// The types of [`child_fields`]. A dictionary's one child is its values.
pub(crate) fn child_types(data_type: &DataType) -> Vec<&DataType> {
    match data_type {
        DataType::Dictionary(_, values) => vec![values],
        _ => child_fields(data_type)
            .into_iter()
            .map(|field| field.data_type())
            .collect(),
    }
}

/// Whether the type, or one anywhere inside it, passes `test`.
pub(crate) fn any_type(data_type: &DataType, test: fn(&DataType) -> bool) -> bool {
    test(data_type)
        || child_types(data_type)
            .into_iter()
            .any(|it| any_type(it, test))
}

/// Arrow can panic when such dictionaries are joined, and outgrow their keys.
pub(crate) fn is_narrow_dictionary(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Dictionary(key, _) if key.primitive_width() < Some(4))
}

/// The type with each of its [`child_fields`] replaced.
pub(crate) fn map_child_fields(data_type: &DataType, map: impl Fn(&Field) -> FieldRef) -> DataType {
    use DataType::*;
    match data_type {
        List(item) => List(map(item)),
        LargeList(item) => LargeList(map(item)),
        ListView(item) => ListView(map(item)),
        LargeListView(item) => LargeListView(map(item)),
        FixedSizeList(item, size) => FixedSizeList(map(item), *size),
        Map(entries, sorted) => Map(map(entries), *sorted),
        Struct(members) => Struct(members.iter().map(|member| map(member)).collect()),
        Union(members, mode) => Union(
            members.iter().map(|(id, it)| (id, map(it))).collect(),
            *mode,
        ),
        RunEndEncoded(ends, values) => RunEndEncoded(ends.clone(), map(values)),
        _ => data_type.clone(),
    }
}

/// The values beneath a nested column.
pub(crate) struct Child<'a> {
    pub values: ArrayRef,
    /// Which of the values belong to a row of the parent.
    pub range: Box<dyn Fn(usize) -> Range<usize> + 'a>,
}

fn child<'a>(values: &ArrayRef, range: impl Fn(usize) -> Range<usize> + 'a) -> Child<'a> {
    Child {
        values: values.clone(),
        range: Box::new(range),
    }
}

fn between<O: ArrowNativeType>(offsets: &[O]) -> impl Fn(usize) -> Range<usize> {
    |row| offsets[row].as_usize()..offsets[row + 1].as_usize()
}

fn sized<'a, O: ArrowNativeType>(
    starts: &'a [O],
    sizes: &'a [O],
) -> impl Fn(usize) -> Range<usize> {
    |row| starts[row].as_usize()..starts[row].as_usize() + sizes[row].as_usize()
}

/// In the order of [`child_fields`]. A dictionary's one child is its values.
pub(crate) fn children(array: &dyn Array) -> Vec<Child<'_>> {
    match array.data_type() {
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            vec![child(list.values(), between(list.value_offsets()))]
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            vec![child(list.values(), between(list.value_offsets()))]
        }
        DataType::ListView(_) => {
            let list = array.as_list_view::<i32>();
            vec![child(
                list.values(),
                sized(list.value_offsets(), list.value_sizes()),
            )]
        }
        DataType::LargeListView(_) => {
            let list = array.as_list_view::<i64>();
            vec![child(
                list.values(),
                sized(list.value_offsets(), list.value_sizes()),
            )]
        }
        DataType::FixedSizeList(_, size) => {
            let size = size.as_usize();
            vec![child(array.as_fixed_size_list().values(), move |row| {
                row * size..(row + 1) * size
            })]
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let entries: ArrayRef = std::sync::Arc::new(map.entries().clone());
            vec![child(&entries, between(map.value_offsets()))]
        }
        DataType::Struct(_) => {
            let members = array.as_struct().columns().iter();
            members
                .map(|member| child(member, |row| row..row + 1))
                .collect()
        }
        DataType::Union(members, _) => {
            let union = array.as_union();
            let member = |id| {
                child(union.child(id), move |row| match union.type_id(row) == id {
                    true => union.value_offset(row)..union.value_offset(row) + 1,
                    false => 0..0,
                })
            };
            members.iter().map(|(id, _)| member(id)).collect()
        }
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let keys = if dictionary.values().is_empty() {
                vec![]
            } else {
                dictionary.normalized_keys()
            };
            vec![child(dictionary.values(), move |row| match keys.get(row) {
                Some(&key) if array.is_valid(row) => key..key + 1,
                _ => 0..0,
            })]
        }
        _ => vec![],
    }
}

/// Whether the rows' values lie one after another in the child.
pub(super) fn is_contiguous(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(
        data_type,
        List(_) | LargeList(_) | FixedSizeList(..) | Map(..) | Struct(_)
    )
}

impl Child<'_> {
    /// The values of the first `rows` rows of a contiguous parent.
    pub fn in_use(&self, rows: usize) -> ArrayRef {
        let Some(last) = rows.checked_sub(1) else {
            return self.values.slice(0, 0);
        };
        let start = (self.range)(0).start;
        self.values.slice(start, (self.range)(last).end - start)
    }
}
