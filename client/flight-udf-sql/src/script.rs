//! Runs the statements of -c, -f and a piped standard input.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::process::ExitCode;

use crate::decode::TextReader;
use crate::failure::{Failure, report};
use crate::session::Session;
use crate::statements::{Splitter, Statement};

const STANDARD_INPUT: &str = "<stdin>";

pub async fn run_command(session: &Session, sql: &str) -> Result<(), Failure> {
    let mut splitter = Splitter::default();
    let finished = splitter.push(sql.trim_start_matches('\u{feff}'));
    for statement in finished.into_iter().chain(splitter.unfinished()) {
        session.run(statement.sql).await?;
    }
    Ok(())
}

/// Stops at the first statement that fails.
pub async fn run_file(session: &Session, path: &Path) -> Result<(), Failure> {
    let name = path.display().to_string();
    let mut script = if name == "-" {
        Script::new(STANDARD_INPUT, Box::new(io::stdin()))
    } else {
        let file = File::open(path).map_err(|error| format!("cannot read {name}: {error}"))?;
        Script::new(&name, Box::new(file))
    };
    while let Some(Statement { sql, line }) = script.next_statement()? {
        let outcome = session.run(sql).await;
        outcome.map_err(|failure| failure.at(script.name, line))?;
    }
    Ok(())
}

/// Goes on after a statement that fails, as the prompt does.
pub async fn run_piped(session: &Session) -> Result<ExitCode, Failure> {
    let mut script = Script::new(STANDARD_INPUT, Box::new(io::stdin()));
    let mut code = ExitCode::SUCCESS;
    while let Some(Statement { sql, line }) = script.next_statement()? {
        match session
            .run(sql)
            .await
            .map_err(|it| it.at(script.name, line))
        {
            Ok(()) => {}
            Err(Failure::OutputClosed) => break,
            Err(Failure::Message(message)) => {
                report(&message);
                code = ExitCode::FAILURE;
            }
        }
    }
    Ok(code)
}

struct Script<'a> {
    name: &'a str,
    reader: TextReader<Box<dyn Read>>,
    splitter: Splitter,
    ready: VecDeque<Statement>,
    after_return: bool,
}

impl<'a> Script<'a> {
    fn new(name: &'a str, source: Box<dyn Read>) -> Self {
        Self {
            name,
            reader: TextReader::new(source),
            splitter: Splitter::default(),
            ready: VecDeque::new(),
            after_return: false,
        }
    }

    fn next_statement(&mut self) -> Result<Option<Statement>, String> {
        while self.ready.is_empty() {
            let chunk = self.reader.next_chunk();
            match chunk.map_err(|error| format!("cannot read {}: {error}", self.name))? {
                Some(text) => {
                    let text = self.with_plain_line_ends(&text);
                    self.ready.extend(self.splitter.push(&text));
                }
                None => return Ok(std::mem::take(&mut self.splitter).unfinished()),
            }
        }
        Ok(self.ready.pop_front())
    }

    /// A script means the same whichever system saved it; and a `--` comment ends only at LF.
    fn with_plain_line_ends(&mut self, text: &str) -> String {
        let plain = text.chars().filter_map(|character| {
            let after_return = std::mem::replace(&mut self.after_return, character == '\r');
            match character {
                '\r' => Some('\n'),
                '\n' if after_return => None,
                other => Some(other),
            }
        });
        plain.collect()
    }
}
