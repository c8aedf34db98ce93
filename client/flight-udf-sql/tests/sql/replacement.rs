//! A long-lived session, while its function is replaced again and again.

use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::{Duration, Instant};

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int32Type;
use datafusion::common::Result;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::database::{Mode, open};
use crate::server::Server;

const REPLACEMENTS: i32 = 50;
const SELECT: &str = "SELECT release(value::INT) AS a, release(-value::INT) AS b FROM range(600)";

fn module(release: i32) -> String {
    format!(
        "import {{ scalarFunction, types }} from 'flight-udf';
        export const release = scalarFunction({{
          name: 'release', args: {{ x: types.int32 }}, returns: types.int32,
          volatility: 'immutable', row: () => {release},
        }});"
    )
}

/// Queries until it sees the last release, and says in `seen` how far it has come.
async fn load(context: SessionContext, sql: &str, seen: Arc<AtomicI32>) -> Result<()> {
    while seen.load(Ordering::SeqCst) < REPLACEMENTS {
        let batches = context.sql(sql).await?.collect().await?;
        let columns = batches.iter().flat_map(|batch| batch.columns());
        let releases: Vec<_> = columns
            .flat_map(|it| it.as_primitive::<Int32Type>())
            .collect();
        assert_eq!(releases.len(), 1200);
        assert!(
            releases.iter().all(|it| *it == releases[0]),
            "{sql} mixed versions"
        );
        let release = releases[0].expect("a release");
        let before = seen.swap(release, Ordering::SeqCst);
        assert!(release >= before, "{sql} saw {release} after {before}");
        // One load never rests. The others leave a small machine time for the registrations.
        if sql != SELECT {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }
    Ok(())
}

async fn eventually(what: &str, check: impl Fn() -> bool) {
    let start = Instant::now();
    while !check() {
        assert!(
            start.elapsed() < Duration::from_secs(90),
            "gave up waiting for {what}"
        );
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn workers_of(server: &Server) -> usize {
    let parent = server.process.id().to_string();
    let listing = std::process::Command::new("ps")
        .args(["-A", "-o", "ppid=,args="])
        .output();
    let listing = String::from_utf8_lossy(&listing.expect("ps").stdout).into_owned();
    let children = listing
        .lines()
        .filter(|it| it.split_whitespace().next() == Some(&parent));
    children.filter(|line| line.contains("worker")).count()
}

#[tokio::test(flavor = "multi_thread")]
async fn fifty_replacements_under_load_fail_no_query_and_mix_none() -> Result<()> {
    let server = Server::start(&[]);
    server.register(&module(0));
    let config = || SessionConfig::new().with_batch_size(200);
    let pipelined = open(&server, Mode::Pipelined, config()).await?;
    let plain = open(&server, Mode::Plain, config()).await?;
    pipelined
        .sql(&format!("CREATE VIEW releases AS {SELECT}"))
        .await?;
    plain.sql(&format!("PREPARE releases AS {SELECT}")).await?;
    pipelined.sql(SELECT).await?.collect().await?;
    assert_eq!(workers_of(&server), 1);

    let loads = [
        (&pipelined, SELECT),
        (&pipelined, "SELECT * FROM releases"),
        (&plain, "EXECUTE releases"),
    ];
    let loads = loads.map(|(context, sql)| {
        let seen = Arc::new(AtomicI32::new(0));
        (
            tokio::spawn(load(context.clone(), sql, Arc::clone(&seen))),
            seen,
        )
    });
    for release in 1..=REPLACEMENTS {
        server.register(&module(release));
    }
    eventually("the last release", || {
        loads.iter().all(|(task, _)| task.is_finished())
    })
    .await;
    for (task, seen) in loads {
        task.await.expect("no mixed or older version")?;
        assert_eq!(seen.load(Ordering::SeqCst), REPLACEMENTS);
    }
    eventually("the old workers to leave", || workers_of(&server) <= 1).await;
    Ok(())
}
