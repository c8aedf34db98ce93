use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::util::pretty::pretty_format_batches_with_schema;

use super::{Layout, Result, formatter, printable};

/// A table is measured before it is drawn, so a long result is drawn as several.
const PAGE_ROWS: usize = 100_000;

pub struct Table {
    schema: SchemaRef,
    page: Vec<RecordBatch>,
    page_rows: usize,
    drawn: bool,
}

impl Table {
    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let fields = names.map(|name| Field::new(printable(name), DataType::Utf8, false));
        Self {
            schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
            page: Vec::new(),
            page_rows: 0,
            drawn: false,
        }
    }

    fn draw(&mut self, out: &mut String) -> Result<()> {
        let page = std::mem::take(&mut self.page);
        let table = pretty_format_batches_with_schema(Arc::clone(&self.schema), &page)?;
        out.push_str(&format!("{table}\n"));
        (self.page_rows, self.drawn) = (0, true);
        Ok(())
    }
}

impl Layout for Table {
    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<()> {
        let cells = batch
            .columns()
            .iter()
            .map(cells_of)
            .collect::<Result<_>>()?;
        self.page
            .push(RecordBatch::try_new(Arc::clone(&self.schema), cells)?);
        self.page_rows += batch.num_rows();
        if self.page_rows >= PAGE_ROWS {
            self.draw(out)?;
        }
        Ok(())
    }

    fn end(&mut self, out: &mut String) -> Result<()> {
        if self.page_rows > 0 || !self.drawn {
            self.draw(out)?;
        }
        Ok(())
    }
}

fn cells_of(column: &ArrayRef) -> Result<ArrayRef> {
    let (values, nulls) = (formatter(column)?, column.logical_nulls());
    let cell = |row| match &nulls {
        Some(nulls) if nulls.is_null(row) => Ok("NULL".into()),
        _ => Ok(printable(&values.value(row).try_to_string()?).into_owned()),
    };
    let cells = (0..column.len()).map(cell).collect::<Result<Vec<_>>>()?;
    Ok(Arc::new(StringArray::from(cells)))
}
