use std::fmt;

use datafusion::error::DataFusionError;

/// How much of a server's text an error keeps, in characters.
const MAX_TEXT: usize = 4000;

/// The cause of an [`Error`], for programs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An address, token, certificate or encoded function is malformed.
    Config,
    /// Two servers have a function of one name.
    Conflict,
    /// The server is down or frozen, or the connection was lost.
    Unavailable,
    /// The server wants a valid token.
    Unauthenticated,
    /// The token does not allow the call.
    PermissionDenied,
    /// The server has no such function.
    UnknownFunction,
    /// No replica has the version that the query was planned on.
    UnknownVersion,
    /// An argument does not fit its declaration.
    BadInput,
    /// The function threw.
    Function,
    /// The reply is malformed, or is not what the function declared.
    BadResult,
    /// The function ran past its time-out.
    Timeout,
    /// One row or one reply is over a size limit.
    Limit,
    /// The function's worker ran out of memory.
    OutOfMemory,
    /// The server had no room for the call throughout the retry budget.
    Overloaded,
    /// The function's worker exited or was killed.
    WorkerCrashed,
    /// The query was dropped.
    Cancelled,
    /// Any other fault.
    Internal,
}

/// A failure to reach a server or to call a function.
#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    function: Option<String>,
    class: Option<String>,
    row: Option<u64>,
    stack: Option<String>,
}

impl Error {
    /// Finds this library's error among the causes of a query's error.
    pub fn find(error: &DataFusionError) -> Option<&Self> {
        std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source())
            .find_map(|cause| cause.downcast_ref())
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The SQL name of the function whose call failed.
    pub fn function(&self) -> Option<&str> {
        self.0.function.as_deref()
    }

    /// The class of what the function threw, such as `RangeError`.
    pub fn class(&self) -> Option<&str> {
        self.0.class.as_deref()
    }

    /// The row that failed, counted from 0 within the batch for which the function was called.
    pub fn row(&self) -> Option<u64> {
        self.0.row
    }

    /// Where the function threw, in its author's files.
    pub fn stack(&self) -> Option<&str> {
        self.0.stack.as_deref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl AsRef<str>) -> Self {
        Self(Box::new(Details {
            kind,
            message: printable(message.as_ref()),
            function: None,
            class: None,
            row: None,
            stack: None,
        }))
    }

    pub(crate) fn config(message: impl AsRef<str>) -> Self {
        Self::new(ErrorKind::Config, message)
    }

    pub(crate) fn bad_result(message: impl AsRef<str>) -> Self {
        Self::new(ErrorKind::BadResult, message)
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the query was cancelled")
    }

    pub(crate) fn in_function(mut self, name: &str) -> Self {
        self.0.function = Some(name.to_owned());
        self
    }

    pub(crate) fn at_row(mut self, row: Option<u64>) -> Self {
        self.0.row = row;
        self
    }

    /// Restates the row, in the message too, for a batch of which only some rows were sent.
    pub(crate) fn map_row(mut self, map: impl FnOnce(usize) -> Option<usize>) -> Self {
        let Some(sent) = self.0.row else {
            return self;
        };
        self.0.row = (usize::try_from(sent).ok().and_then(map)).map(|row| row as u64);
        let (message, old) = (&mut self.0.message, format!(" row {sent}"));
        let mut mentions = message
            .match_indices(&old)
            .map(|(at, _)| at..at + old.len());
        let mention =
            mentions.find(|it| !message[it.end..].starts_with(|c: char| c.is_ascii_digit()));
        if let Some((mention, row)) = mention.zip(self.0.row) {
            message.replace_range(mention, &format!(" row {row}"));
        }
        self
    }

    pub(crate) fn thrown(mut self, class: Option<&str>, stack: Option<&str>) -> Self {
        self.0.class = class.map(printable);
        self.0.stack = stack.filter(|text| !text.is_empty()).map(printable);
        self
    }
}

/// Keeps a server's text from flooding or driving a terminal.
fn printable(text: &str) -> String {
    let mut out = String::new();
    for (count, c) in text.chars().enumerate() {
        if count == MAX_TEXT {
            out.push('…');
            break;
        }
        if c.is_control() && !matches!(c, '\n' | '\t') {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = &self.0.message;
        // A flight-udf server's own sentence starts with the name.
        let opening = message.split(|c: char| !c.is_alphanumeric() && c != '_');
        if let Some(name) = self.function()
            && !opening.take(3).any(|word| word == name)
        {
            write!(f, "function {name}: ")?;
        }
        f.write_str(message)?;
        for frame in self.stack().unwrap_or_default().lines().map(str::trim) {
            if !message.contains(frame) {
                write!(f, "\n    {frame}")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

/// An error with all its causes: the useful words of a transport error are in the last.
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |e| e.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

/// The last line of defence: Arrow's kernels panic on some overflows rather than fail.
pub(crate) fn without_panic<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let owned = panic.downcast_ref::<String>().map(String::as_str);
        let text = owned.or_else(|| panic.downcast_ref::<&str>().copied());
        let text = text.unwrap_or("no reason given");
        Err(Error::new(
            ErrorKind::Internal,
            format!("Arrow could not process the batch: {text}"),
        ))
    })
}
