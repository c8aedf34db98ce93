//! Runs one statement at a time, and prints its result.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DFSchema, Result};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_flight_udf::{CallCounts, RemoteFunctions};
use futures::TryStreamExt;
use tokio::sync::mpsc;

use crate::args::Args;
use crate::cluster::Cluster;
use crate::failure::{Failure, say};
use crate::files::Files;
use crate::output::{Format, Printer};
use crate::planner::Planner;
use crate::progress::{self, Progress};

pub struct Session {
    engine: Arc<Engine>,
    format: Format,
    timing: bool,
}

struct Engine {
    context: SessionContext,
    functions: RemoteFunctions,
    files: Arc<Files>,
    planner: Planner,
    cluster: Option<Arc<Cluster>>,
}

enum Part {
    Schema(DFSchema),
    Batch(RecordBatch),
}

impl Session {
    pub async fn open(args: &Args) -> Result<Self, Failure> {
        let builder = RemoteFunctions::builder().servers(args.servers.servers()?);
        let functions = builder.connect().await.map_err(|it| it.to_string())?;

        let config = match args.cluster {
            Some(_) => ballista_flight_udf::session_config(),
            None => SessionConfig::new(),
        };
        let config = config
            .with_information_schema(true)
            // Otherwise a large CSV file is cut at line ends, inside quoted fields too.
            .set_bool("datafusion.catalog.newlines_in_values", true);
        let builder = SessionStateBuilder::new_with_default_features().with_config(config);
        let mut state = builder.build();
        let mut cluster = None;
        if let Some(scheduler) = &args.cluster {
            let cluster = cluster.insert(Cluster::reach(scheduler).await?);
            state = ballista_flight_udf::client_state(state, &cluster.url, &functions)?;
            state = cluster.track_plans_of(state);
        }
        let context = SessionContext::new_with_state(state);
        let files = Files::attach(&context);
        functions.attach(&context).map_err(|it| it.to_string())?;
        if args.no_pipelining {
            context
                .sql("SET flight_udf_pipeline.enabled = false")
                .await?;
        }
        Ok(Self {
            engine: Arc::new(Engine {
                context,
                functions,
                files,
                planner: Planner::default(),
                cluster,
            }),
            format: args.format,
            timing: args.timing,
        })
    }

    pub fn cluster(&self) -> Option<&Arc<Cluster>> {
        self.engine.cluster.as_ref()
    }

    /// Dropping the future cancels the statement, but for its job on a [`Cluster`].
    pub async fn run(&self, sql: String) -> Result<(), Failure> {
        let start = Instant::now();
        let counts = CallCounts::start(&self.engine.context);
        let progress = Progress::start(&counts);
        let (sender, mut parts) = mpsc::channel(2);
        let engine = Arc::clone(&self.engine);
        // On a task of its own, because planning too can block in a remote call.
        let query = SpawnedTask::spawn(async move { engine.execute(&sql, sender).await });

        let (mut printer, mut rows) = (None, 0);
        while let Some(part) = parts.recv().await {
            match (part, &mut printer) {
                (Part::Schema(schema), _) => printer = Printer::new(self.format, &schema),
                (Part::Batch(batch), Some(printer)) => {
                    rows += batch.num_rows();
                    printer.print(&batch)?;
                }
                (Part::Batch(_), None) => {}
            }
        }
        drop(progress);
        let mut jobs = Vec::new();
        if let Some(cluster) = self.cluster() {
            jobs.extend((cluster.query_ended().await.into_iter()).map(|plan| (cluster, plan)));
        }
        query.await.map_err(|error| error.to_string())??;
        printer.map(Printer::finish).transpose()?;
        for (cluster, plan) in jobs {
            cluster.count_nulled_rows(&plan, &counts).await;
        }
        report_hidden_errors(&counts);
        if self.timing {
            let noun = if rows == 1 { "row" } else { "rows" };
            say(&format!(
                "{rows} {noun} in {:.3} s",
                start.elapsed().as_secs_f64()
            ));
        }
        Ok(())
    }
}

fn report_hidden_errors(counts: &CallCounts) {
    for (function, counts) in counts.by_function() {
        if let Some(class) = counts.first_error_class {
            let rows = progress::rows(counts.nulled_rows);
            say(&format!(
                "warning: {function} failed on {rows}, which onError: 'null' made NULL. The first error's class was {class}"
            ));
        }
    }
}

impl Engine {
    async fn execute(&self, sql: &str, parts: mpsc::Sender<Part>) -> Result<()> {
        // The statement may need no server, or find it back within the retry budget.
        if let Err(error) = self.functions.refresh().await {
            log::warn!("going on with the functions last seen: {error}");
        }
        let frame = self.planner.sql(&self.context, &self.files, sql).await?;
        let _ = parts.send(Part::Schema(frame.schema().clone())).await;
        let plan = frame.create_physical_plan().await?;
        let mut batches = execute_stream(plan, Arc::new(frame.task_ctx()))?;
        while let Some(batch) = batches.try_next().await?
            && parts.send(Part::Batch(batch)).await.is_ok()
        {}
        Ok(())
    }
}
