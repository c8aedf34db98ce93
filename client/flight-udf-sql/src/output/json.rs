//! Arrow's JSON writer turns NaN and the infinities into `null`, and refuses Unions and most Maps.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray, ListLikeArray, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;

use super::{Layout, Result, formatter};

/// Appends the value of one row.
pub type Writer<'a> = Box<dyn Fn(usize, &mut String) -> Result<()> + 'a>;

/// One line for each result: an array with an object for each row.
pub struct Json {
    keys: Vec<String>,
    started: bool,
}

impl Json {
    /// Columns of one name, as a join gives them, are told apart by their tables.
    pub fn new(schema: &DFSchema) -> Self {
        let mut seen = HashSet::new();
        let names = schema.fields().iter().map(|field| field.name());
        let repeated: HashSet<_> = names.filter(|name| !seen.insert(*name)).collect();
        let keys = schema.iter().map(|(table, field)| match table {
            Some(table) if repeated.contains(field.name()) => format!("{table}.{}", field.name()),
            _ => field.name().clone(),
        });
        Self {
            keys: keys.collect(),
            started: false,
        }
    }
}

impl Layout for Json {
    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<()> {
        let columns = batch.columns().iter().map(AsRef::as_ref);
        let write = object(self.keys.iter().map(String::as_str).zip(columns))?;
        for row in 0..batch.num_rows() {
            out.push(if self.started { ',' } else { '[' });
            self.started = true;
            write(row, out)?;
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) -> Result<()> {
        out.push_str(if self.started { "]\n" } else { "[]\n" });
        Ok(())
    }
}

pub fn writer_for(array: &dyn Array) -> Result<Writer<'_>> {
    let write = match array.data_type() {
        DataType::List(_) => list(array.as_list::<i32>())?,
        DataType::LargeList(_) => list(array.as_list::<i64>())?,
        DataType::ListView(_) => list(array.as_list_view::<i32>())?,
        DataType::LargeListView(_) => list(array.as_list_view::<i64>())?,
        DataType::FixedSizeList(..) => list(array.as_fixed_size_list())?,
        DataType::Struct(fields) => {
            let members = array.as_struct().columns().iter().map(AsRef::as_ref);
            object(fields.iter().map(|it| it.name().as_str()).zip(members))?
        }
        DataType::Map(..) => map(array)?,
        // A Union is never NULL itself, though its member may be.
        DataType::Union(..) => return union(array),
        DataType::Dictionary(..) if !array.as_any_dictionary().values().is_empty() => {
            let dictionary = array.as_any_dictionary();
            let (keys, write) = (
                dictionary.normalized_keys(),
                writer_for(dictionary.values())?,
            );
            Box::new(move |row, out: &mut String| write(keys[row], out))
        }
        _ => leaf(array)?,
    };
    let Some(nulls) = array.logical_nulls() else {
        return Ok(write);
    };
    Ok(Box::new(move |row, out| {
        if nulls.is_valid(row) {
            return write(row, out);
        }
        out.push_str("null");
        Ok(())
    }))
}

/// Numbers keep all their digits. What JSON has no form for is a string.
fn leaf(array: &dyn Array) -> Result<Writer<'_>> {
    let values = formatter(array)?;
    let is_float = array.data_type().is_floating();
    let is_bare = array.data_type().is_numeric() || *array.data_type() == DataType::Boolean;
    Ok(Box::new(move |row, out| {
        let text = values.value(row).try_to_string()?;
        match text.as_str() {
            "NaN" if is_float => out.push_str("\"NaN\""),
            "inf" if is_float => out.push_str("\"Infinity\""),
            "-inf" if is_float => out.push_str("\"-Infinity\""),
            // Zero at a negative scale is spelled "000", which JSON forbids.
            _ if is_bare && text.bytes().all(|digit| digit == b'0') => out.push('0'),
            _ if is_bare => out.push_str(&text),
            _ => out.push_str(&quoted(text)),
        }
        Ok(())
    }))
}

fn object<'a>(members: impl Iterator<Item = (&'a str, &'a dyn Array)>) -> Result<Writer<'a>> {
    let members = members.map(|(name, values)| Ok((quoted(name) + ":", writer_for(values)?)));
    let members = members.collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |row, out| {
        enclose(['{', '}'], 0..members.len(), out, |index, out| {
            let (key, write) = &members[index];
            out.push_str(key);
            write(row, out)
        })
    }))
}

fn list(array: &impl ListLikeArray) -> Result<Writer<'_>> {
    let write = writer_for(array.values())?;
    Ok(Box::new(move |row, out| {
        enclose(['[', ']'], array.element_range(row), out, &write)
    }))
}

/// An object if the keys are strings, and otherwise an array of `{"key", "value"}`.
fn map(array: &dyn Array) -> Result<Writer<'_>> {
    let map = array.as_map();
    let (brackets, write): (_, Writer) = if map.key_type().is_string() {
        let (key, value) = (writer_for(map.keys())?, writer_for(map.values())?);
        let write = move |entry, out: &mut String| {
            key(entry, out)?;
            out.push(':');
            value(entry, out)
        };
        (['{', '}'], Box::new(write))
    } else {
        let members = [
            ("key", map.keys().as_ref()),
            ("value", map.values().as_ref()),
        ];
        (['[', ']'], object(members.into_iter())?)
    };
    Ok(Box::new(move |row, out| {
        let entries = map.offsets()[row] as usize..map.offsets()[row + 1] as usize;
        enclose(brackets, entries, out, &write)
    }))
}

fn union(array: &dyn Array) -> Result<Writer<'_>> {
    let union = array.as_union();
    let members = union.fields().iter().map(|(id, field)| {
        let opening = format!("{{\"type\":{},\"value\":", quoted(field.name().as_str()));
        Ok((id, (opening, writer_for(union.child(id))?)))
    });
    let members = members.collect::<Result<HashMap<_, _>>>()?;
    Ok(Box::new(move |row, out| {
        let (opening, write) = &members[&union.type_id(row)];
        out.push_str(opening);
        write(union.value_offset(row), out)?;
        out.push('}');
        Ok(())
    }))
}

fn enclose(
    [open, close]: [char; 2],
    items: Range<usize>,
    out: &mut String,
    write: impl Fn(usize, &mut String) -> Result<()>,
) -> Result<()> {
    out.push(open);
    for item in items.clone() {
        if item > items.start {
            out.push(',');
        }
        write(item, out)?;
    }
    out.push(close);
    Ok(())
}

fn quoted(text: impl Into<serde_json::Value>) -> String {
    text.into().to_string()
}
