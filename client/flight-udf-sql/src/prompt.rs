//! The interactive prompt.

use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::{Config, DefaultEditor};

use crate::failure::{Failure, report, say};
use crate::session::Session;
use crate::statements::{Splitter, Statement};

const HISTORY_ENTRIES: usize = 1000;

pub async fn run(session: &Session) -> Result<(), Failure> {
    let cannot_read = |error: ReadlineError| format!("cannot use the terminal: {error}");
    let mut editor = (Config::builder().max_history_size(HISTORY_ENTRIES))
        .and_then(|config| DefaultEditor::with_config(config.build()))
        .map_err(cannot_read)?;
    let mut history = history_file();
    if let Some(path) = &history {
        // There is none on the first run.
        let _ = editor.load_history(path);
    }
    say("End a statement with ';'. Ctrl-C cancels it, and Ctrl-D leaves.");

    let (mut splitter, mut entry) = (Splitter::default(), String::new());
    loop {
        let line = match editor.readline(if entry.is_empty() { "sql> " } else { "...> " }) {
            Ok(line) if entry.is_empty() && is_goodbye(&line) => return Ok(()),
            Ok(line) => line + "\n",
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Interrupted) => {
                (splitter, entry) = Default::default();
                continue;
            }
            Err(error) => return Err(cannot_read(error).into()),
        };
        entry.push_str(&line);
        let statements = splitter.push(&line);
        if splitter.unfinished().is_none() {
            let _ = editor.add_history_entry(std::mem::take(&mut entry).trim());
            if let Some(Err(error)) = history.as_ref().map(|path| editor.append_history(path)) {
                log::warn!("the history will not be saved: {error}");
                history = None;
            }
        }
        run_until_interrupted(session, statements).await?;
    }
}

async fn run_until_interrupted(
    session: &Session,
    statements: Vec<Statement>,
) -> Result<(), Failure> {
    let running = async {
        for statement in statements {
            session.run(statement.sql).await?;
        }
        Ok(())
    };
    tokio::select! {
        biased;
        Ok(()) = tokio::signal::ctrl_c() => say("cancelled"),
        outcome = running => match outcome {
            Err(Failure::Message(message)) => report(&message),
            other => return other,
        },
    }
    if let Some(cluster) = session.cluster() {
        cluster.cancel_query().await;
    }
    Ok(())
}

fn is_goodbye(line: &str) -> bool {
    let word = line.trim().trim_end_matches(';').to_lowercase();
    matches!(word.as_str(), "\\q" | "quit" | "exit")
}

fn history_file() -> Option<PathBuf> {
    match std::env::var_os("FLIGHT_UDF_HISTORY") {
        Some(path) => (!path.is_empty()).then(|| path.into()),
        None => Some(std::env::home_dir()?.join(".flight_udf_sql_history")),
    }
}
