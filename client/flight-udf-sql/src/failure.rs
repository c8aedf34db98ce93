use std::io::{self, Write};

use datafusion::error::DataFusionError;
use datafusion_flight_udf::Error;

use crate::output::printable;
use crate::progress;

pub enum Failure {
    Message(String),
    /// The reader of standard output has gone, as `head` does.
    OutputClosed,
}

impl Failure {
    /// Says where in a script the failing statement starts.
    pub fn at(self, name: &str, line: u64) -> Self {
        match self {
            Self::Message(message) => Self::Message(format!("{name}:{line}: {message}")),
            Self::OutputClosed => self,
        }
    }

    pub fn of_output(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Message(format!("cannot write the result: {error}")),
        }
    }
}

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self::Message(message)
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Message(match (Error::find(&error), error.find_root()) {
            (Some(remote), _) => remote.to_string(),
            (None, DataFusionError::SQL(syntax, _)) => syntax.to_string(),
            // Without the name of the optimizer rule that met it.
            (None, refusal @ DataFusionError::Plan(_)) => refusal.to_string(),
            (None, _) => ballista_flight_udf::error_message(&error),
        })
    }
}

/// Standard error, clear of the progress line.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _hidden = progress::hide();
        io::stderr().write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

/// Writes a line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub fn say(line: &str) {
    let _ = Stderr.write_all(format!("{}\n", printable(line)).as_bytes());
}

pub fn report(message: &str) {
    say(&format!("error: {message}"));
}
