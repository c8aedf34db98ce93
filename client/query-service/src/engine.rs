//! Runs each query in a context of its own.

use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{
    DataFusionError, Result, config_err, resources_datafusion_err, resources_err,
};
use datafusion::execution::SessionState;
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{CsvReadOptions, ParquetReadOptions, SessionContext};
use datafusion_flight_udf::RemoteFunctions;

#[derive(Clone)]
pub struct Table {
    name: String,
    file: String,
}

impl FromStr for Table {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, file) = text.split_once('=').ok_or("expected NAME=FILE")?;
        Ok(Self {
            name: name.into(),
            file: file.into(),
        })
    }
}

impl Table {
    async fn register(&self, context: &SessionContext) -> Result<()> {
        let Self { name, file } = self;
        let path = Path::new(file);
        // DataFusion would take a missing file for an empty table.
        if !path.exists() {
            return config_err!("there is no file {file}");
        }
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("csv") => {
                context
                    .register_csv(name, file, CsvReadOptions::new())
                    .await
            }
            Some("parquet") => {
                context
                    .register_parquet(name, file, ParquetReadOptions::new())
                    .await
            }
            _ => config_err!("{file} must end in .csv or .parquet"),
        }
    }
}

pub struct Limits {
    pub max_rows: usize,
    pub timeout: Duration,
}

pub struct Engine {
    /// Holds the tables, and no remote function.
    template: SessionState,
    functions: RemoteFunctions,
    limits: Limits,
}

impl Engine {
    pub async fn new(functions: RemoteFunctions, tables: &[Table], limits: Limits) -> Result<Self> {
        let context = SessionContext::new();
        for table in tables {
            let failed =
                |error: DataFusionError| error.context(format!("cannot read table {}", table.name));
            table.register(&context).await.map_err(failed)?;
        }
        Ok(Self {
            template: context.state(),
            functions,
            limits,
        })
    }

    /// `query_id` tags what the functions log on the server.
    pub async fn query(&self, sql: &str, query_id: Option<&str>) -> Result<Vec<RecordBatch>> {
        let timeout = self.limits.timeout;
        tokio::time::timeout(timeout, self.collect(self.context(query_id)?, sql))
            .await
            .map_err(|_| {
                resources_datafusion_err!("the query ran past --timeout-seconds ({timeout:?})")
            })?
    }

    fn context(&self, query_id: Option<&str>) -> Result<SessionContext> {
        let mut state = self.template.clone();
        // No round trip: the library keeps its list of functions current in the background.
        self.functions.register(&mut state);
        if let Some(id) = query_id {
            state
                .config_mut()
                .options_mut()
                .set("flight_udf.query_id", id)?;
        }
        Ok(SessionContext::new_with_state(state))
    }

    async fn collect(&self, context: SessionContext, sql: &str) -> Result<Vec<RecordBatch>> {
        let read_only = SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .with_allow_statements(false);
        let max_rows = self.limits.max_rows;
        let mut frame = context.sql_with_options(sql, read_only).await?;
        // EXPLAIN must stay the root of its plan.
        if !matches!(
            frame.logical_plan(),
            LogicalPlan::Explain(_) | LogicalPlan::Analyze(_)
        ) {
            frame = frame.limit(0, Some(max_rows.saturating_add(1)))?;
        }
        let batches = frame.collect().await?;
        if batches.iter().map(RecordBatch::num_rows).sum::<usize>() > max_rows {
            return resources_err!(
                "the result has more rows than --max-rows ({max_rows}): add a LIMIT"
            );
        }
        Ok(batches)
    }
}
