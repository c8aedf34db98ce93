//! Arrow's CSV writer refuses nested types, and writes NULL and the empty string alike.

use datafusion::arrow::array::{Array, RecordBatch};

use super::json::{Writer, writer_for};
use super::{Layout, Result, formatter};

pub struct Csv {
    /// Empty once it is written.
    header: String,
}

impl Csv {
    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut header = String::new();
        for name in names {
            write_field(name, &mut header);
            header.push(',');
        }
        end_line(&mut header);
        Self { header }
    }
}

impl Layout for Csv {
    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<()> {
        out.push_str(&std::mem::take(&mut self.header));
        let columns = batch.columns().iter();
        let columns = columns.map(|column| Ok((column.logical_nulls(), text_writer(column)?)));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let mut field = String::new();
        for row in 0..batch.num_rows() {
            for (nulls, write) in &columns {
                field.clear();
                let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
                if !is_null {
                    write(row, &mut field)?;
                }
                // A lone empty field is quoted, because readers skip a blank line.
                if !is_null || columns.len() == 1 {
                    write_field(&field, out);
                }
                out.push(',');
            }
            end_line(out);
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) -> Result<()> {
        out.push_str(&self.header);
        Ok(())
    }
}

fn text_writer(column: &dyn Array) -> Result<Writer<'_>> {
    if column.data_type().is_nested() {
        return writer_for(column);
    }
    let values = formatter(column)?;
    Ok(Box::new(move |row, out| values.value(row).write(out)))
}

fn write_field(text: &str, out: &mut String) {
    if text.is_empty() || text.contains([',', '"', '\n', '\r']) {
        out.extend(["\"", &text.replace('"', "\"\""), "\""]);
    } else {
        out.push_str(text);
    }
}

fn end_line(out: &mut String) {
    out.pop();
    out.push('\n');
}
