//! Finds a NULL where a declaration allows none, at any depth.

use arrow::array::Array;
use arrow::datatypes::{DataType, Field};

use super::nested::{Child, child_fields, children};

pub(crate) struct ForbiddenNull {
    pub row: usize,
    /// The way down from the row, such as `.tags[]`. Empty for the row itself.
    pub path: String,
}

/// The column must have the field's layout.
pub(crate) fn find_forbidden_null(array: &dyn Array, field: &Field) -> Option<ForbiddenNull> {
    find(array, field.data_type(), field.is_nullable(), &|_| true)
}

/// What lies beneath a NULL, or outside a slice, is not `visible` and may be anything.
fn find(
    array: &dyn Array,
    declared: &DataType,
    nullable: bool,
    visible: &dyn Fn(usize) -> bool,
) -> Option<ForbiddenNull> {
    // A union is never NULL itself, though its member may be.
    if !nullable
        && !matches!(declared, DataType::Union(..))
        && let Some(nulls) = array.logical_nulls().filter(|nulls| nulls.null_count() > 0)
        && let Some(row) = (0..array.len()).find(|&row| nulls.is_null(row) && visible(row))
    {
        return Some(ForbiddenNull {
            row,
            path: String::new(),
        });
    }
    let shown = |row: &usize| array.is_valid(*row) && visible(*row);
    declared_children(declared)
        .into_iter()
        .zip(children(array))
        .find_map(|(declared, child)| {
            let (step, data_type, nullable) = declared;
            if !may_breach(&child.values, data_type, nullable) {
                return None;
            }
            let rows = || (0..array.len()).filter(shown);
            let in_use = values_in_use(&child, rows());
            let found = find(&child.values, data_type, nullable, &|at| in_use[at])?;
            let row = rows().find(|&row| (child.range)(row).contains(&found.row))?;
            Some(ForbiddenNull {
                row,
                path: format!("{step}{}", found.path),
            })
        })
}

/// The quick test, which ignores visibility.
fn may_breach(array: &dyn Array, declared: &DataType, nullable: bool) -> bool {
    let mut beneath = declared_children(declared).into_iter().zip(children(array));
    (!nullable && array.logical_null_count() > 0)
        || beneath
            .any(|((_, data_type, nullable), child)| may_breach(&child.values, data_type, nullable))
}

fn values_in_use(child: &Child<'_>, rows: impl Iterator<Item = usize>) -> Vec<bool> {
    let mut in_use = vec![false; child.values.len()];
    rows.for_each(|row| in_use[(child.range)(row)].fill(true));
    in_use
}

fn declared_children(declared: &DataType) -> Vec<(String, &DataType, bool)> {
    if let DataType::Dictionary(_, values) = declared {
        return vec![(String::new(), values, true)];
    }
    let named = matches!(declared, DataType::Struct(_) | DataType::Union(..));
    let step = |field: &Field| {
        if named {
            format!(".{}", field.name())
        } else {
            "[]".into()
        }
    };
    let fields = child_fields(declared).into_iter();
    fields
        .map(|field| (step(field), field.data_type(), field.is_nullable()))
        .collect()
}
