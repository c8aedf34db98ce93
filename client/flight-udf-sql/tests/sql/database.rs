//! DataFusion, as sqllogictest sees it.

use async_trait::async_trait;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::{DataFusionError, Result};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_flight_udf::RemoteFunctions;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::server::Server;
use crate::tables::add_test_tables;

/// In lower case, it is also the label for `onlyif` and `skipif`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    Pipelined,
    Plain,
    /// With no remote functions at all.
    Native,
}

pub fn read_script(name: &str) -> String {
    let path = format!("{}/tests/sql/slt/{name}.slt", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(&path).expect(&path)
}

pub async fn open(server: &Server, mode: Mode, config: SessionConfig) -> Result<SessionContext> {
    let context = SessionContext::new_with_config(config.with_information_schema(true));
    add_test_tables(&context)?;
    if mode != Mode::Native {
        let builder = RemoteFunctions::builder().server(server.address.parse()?);
        let functions = builder
            .pipelining(mode == Mode::Pipelined)
            .connect()
            .await?;
        functions.attach(&context)?;
    }
    Ok(context)
}

pub async fn run_script(
    name: &str,
    script: &str,
    server: &Server,
    mode: Mode,
    config: SessionConfig,
) {
    let context = open(server, mode, config).await.expect("a session");
    let mut runner = Runner::new(|| async { Ok(Database(context.clone())) });
    runner.add_label(&format!("{mode:?}").to_lowercase());
    let mut failures = Vec::new();
    for record in
        sqllogictest::parse_with_name(script, format!("{name}.slt")).expect("a valid file")
    {
        let outcome = runner.run_async(record).await;
        failures.extend(outcome.err().map(|error| error.display(false).to_string()));
    }
    assert!(
        failures.is_empty(),
        "in mode {mode:?}:\n{}",
        failures.join("\n")
    );
}

/// The result, with each value as text.
pub async fn rows_of(frame: DataFrame) -> Result<Vec<Vec<String>>> {
    let options = FormatOptions::new().with_null("NULL");
    let mut rows = Vec::new();
    for batch in frame.collect().await? {
        let columns = batch
            .columns()
            .iter()
            .map(|it| ArrayFormatter::try_new(it, &options));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        let row = |row| columns.iter().map(|it| it.value(row).to_string()).collect();
        rows.extend((0..batch.num_rows()).map(row));
    }
    Ok(rows)
}

struct Database(SessionContext);

#[async_trait]
impl AsyncDB for Database {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        let frame = self.0.sql(sql).await?;
        let types = vec![DefaultColumnType::Any; frame.schema().fields().len()];
        let rows = rows_of(frame).await?;
        Ok(DBOutput::Rows { types, rows })
    }

    async fn shutdown(&mut self) {}

    async fn sleep(duration: std::time::Duration) {
        tokio::time::sleep(duration).await;
    }
}
