//! Tables in files: `FROM 'file'`, and CSV files as spreadsheets save them.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use datafusion::catalog::{
    DynamicFileCatalog, TableProvider, TableProviderFactory, UrlTableFactory,
};
use datafusion::common::{DFSchema, Result, TableReference, plan_datafusion_err, plan_err};
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::datasource::listing_table_factory::ListingTableFactory;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateExternalTable, DdlStatement, LogicalPlan};
use datafusion::prelude::SessionContext;
use encoding_rs::UTF_8;
use tempfile::TempPath;

use crate::decode::{TextReader, encoding_of};

const DELIMITER: &str = "format.delimiter";
/// How much of a file is searched for the end of its first line.
const HEADER_BYTES: u64 = 1 << 16;

#[derive(Debug, Default)]
pub struct Files {
    listing: DynamicListTableFactory,
    /// UTF-8 copies of UTF-16 files, which DataFusion cannot read. They last as long as the session.
    copies: Mutex<Vec<TempPath>>,
}

impl Files {
    /// Lets the session's queries name a file in place of a table.
    pub fn attach(context: &SessionContext) -> Arc<Self> {
        let files = Arc::new(Self::default());
        let sessions = files.listing.session_store();
        sessions.with_state(context.state_weak_ref());
        let tables = Arc::clone(context.state().catalog_list());
        let catalog = DynamicFileCatalog::new(tables, Arc::clone(&files) as _);
        context.register_catalog_list(Arc::new(catalog));
        files
    }

    /// Fits a CREATE EXTERNAL TABLE to the encoding and the delimiter of its CSV file.
    pub fn adapt(&self, plan: &mut LogicalPlan) -> Result<()> {
        match plan {
            LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) => self.adapt_table(table),
            _ => Ok(()),
        }
    }

    fn adapt_table(&self, table: &mut CreateExternalTable) -> Result<()> {
        let is_csv = table.file_type.eq_ignore_ascii_case("csv");
        if !is_csv || table.options.contains_key("format.compression") {
            return Ok(());
        }
        for location in &mut table.locations {
            if !Path::new(location).is_file() {
                continue;
            }
            let header = (self.make_readable(location))
                .map_err(|error| plan_datafusion_err!("cannot read {location}: {error}"))?;
            if header.is_empty() && table.schema.fields().is_empty() {
                return plan_err!("{location} is empty: a CSV file starts with its header row");
            }
            if table.schema.fields().len() != 1
                && let Some(delimiter) = delimiter_of(&header)
            {
                let option = table.options.entry(DELIMITER.into());
                option.or_insert_with(|| delimiter.to_string());
            }
        }
        Ok(())
    }

    /// Points `location` at a UTF-8 copy if it needs one, and returns the file's start.
    fn make_readable(&self, location: &mut String) -> io::Result<Vec<u8>> {
        let start = start_of(location)?;
        if encoding_of(&start) == UTF_8 {
            return Ok(start);
        }
        let mut copy = tempfile::Builder::new()
            .prefix("flight-udf-")
            .suffix(".csv")
            .tempfile()?;
        let mut reader = TextReader::new(File::open(&*location)?);
        while let Some(text) = reader.next_chunk()? {
            copy.write_all(text.as_bytes())?;
        }
        *location = copy.path().display().to_string();
        let mut copies = self.copies.lock().unwrap_or_else(PoisonError::into_inner);
        copies.push(copy.into_temp_path());
        start_of(location)
    }

    async fn open_csv(&self, path: &str) -> Result<Arc<dyn TableProvider>> {
        let (name, schema) = (TableReference::bare(path), Arc::new(DFSchema::empty()));
        let mut table = CreateExternalTable::builder(name, path, "CSV", schema).build();
        self.adapt_table(&mut table)?;
        let session = self.listing.session_store().get_session().upgrade();
        let state = session
            .and_then(|it| it.read().as_any().downcast_ref::<SessionState>().cloned())
            .ok_or_else(|| plan_datafusion_err!("the session has ended"))?;
        ListingTableFactory::new().create(&state, &table).await
    }
}

#[async_trait]
impl UrlTableFactory for Files {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let path = Path::new(name);
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let is_plain_path = !name.contains(['*', '?', '[']) && !name.contains("://");
        match extension.to_str() {
            Some("csv" | "tsv") if path.is_file() => self.open_csv(name).await.map(Some),
            Some("csv" | "tsv" | "parquet" | "json") if is_plain_path && !path.exists() => {
                plan_err!("there is no file {}", std::path::absolute(path)?.display())
            }
            _ => self.listing.try_new(name).await,
        }
    }
}

fn start_of(path: &str) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    File::open(path)?
        .take(HEADER_BYTES)
        .read_to_end(&mut start)?;
    Ok(start)
}

/// The delimiter, if the first line has only one candidate outside its quotes.
fn delimiter_of(start: &[u8]) -> Option<char> {
    let unquoted = start
        .trim_ascii_start()
        .split(|&byte| byte == b'"')
        .step_by(2);
    let line = unquoted
        .flatten()
        .take_while(|byte| !b"\r\n".contains(byte));
    let mut candidates = line.filter(|byte| b",;\t|".contains(byte));
    let first = candidates.next()?;
    candidates
        .all(|other| other == first)
        .then_some(char::from(*first))
}
