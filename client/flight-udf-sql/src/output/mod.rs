//! Prints results on standard output.

mod csv;
mod json;
mod table;

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;

use clap::ValueEnum;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::DFSchema;

use crate::failure::Failure;
use crate::progress;

type Result<T, E = ArrowError> = std::result::Result<T, E>;

/// Whether standard output is anything but a file. The reader of a pipe may print what it gets.
static MAY_REACH_SCREEN: LazyLock<bool> =
    LazyLock::new(|| !std::fs::metadata("/dev/stdout").is_ok_and(|it| it.is_file()));

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

/// Turns one result into text. Nothing comes before the first rows, so a query that fails at once
/// prints nothing.
trait Layout {
    fn rows(&mut self, batch: &RecordBatch, out: &mut String) -> Result<()>;
    fn end(&mut self, out: &mut String) -> Result<()>;
}

pub struct Printer(Box<dyn Layout>);

impl Printer {
    /// `None` for a statement that has no result.
    pub fn new(format: Format, schema: &DFSchema) -> Option<Self> {
        if schema.fields().is_empty() {
            return None;
        }
        let names = schema.fields().iter().map(|field| field.name().as_str());
        Some(Self(match format {
            Format::Table => Box::new(table::Table::new(names)),
            Format::Csv => Box::new(csv::Csv::new(names)),
            Format::Json => Box::new(json::Json::new(schema)),
        }))
    }

    pub fn print(&mut self, batch: &RecordBatch) -> Result<(), Failure> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        write(|text| self.0.rows(batch, text))
    }

    pub fn finish(mut self) -> Result<(), Failure> {
        write(|text| self.0.end(text))
    }
}

fn write(render: impl FnOnce(&mut String) -> Result<()>) -> Result<(), Failure> {
    let mut text = String::new();
    render(&mut text).map_err(|error| format!("cannot print the result: {error}"))?;
    if text.is_empty() {
        return Ok(());
    }
    // The progress line must not be drawn over an unfinished line, nor into the screen of a pager.
    let may_reach_screen = *MAY_REACH_SCREEN;
    if may_reach_screen && !(io::stdout().is_terminal() && text.ends_with('\n')) {
        progress::stop();
    }
    let _hidden = may_reach_screen.then(progress::hide);
    let mut out = io::stdout().lock();
    let text = if out.is_terminal() {
        printable(&text)
    } else {
        Cow::from(&text)
    };
    (out.write_all(text.as_bytes()).and_then(|()| out.flush())).map_err(Failure::of_output)
}

/// Spells out, as JSON would, each character that could command a terminal or reorder its text.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe = |character: char| {
        (character.is_control() && character != '\n')
            || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::new();
    for character in text.chars() {
        match character {
            '\t' => safe.push_str("\\t"),
            '\r' => safe.push_str("\\r"),
            _ if is_unsafe(character) => safe.push_str(&format!("\\u{:04x}", character as u32)),
            _ => safe.push(character),
        }
    }
    safe.into()
}

/// Arrow's own text for each value. One that it cannot spell is an error, not a value.
fn formatter(array: &dyn Array) -> Result<ArrayFormatter<'_>> {
    const OPTIONS: FormatOptions = FormatOptions::new()
        .with_null("NULL")
        .with_display_error(false);
    ArrayFormatter::try_new(array, &OPTIONS)
}
