//! Reads a gRPC status: what went wrong, and whether the batch may be sent again.

use std::error::Error as _;

use serde::Deserialize;
use tonic::{Code, ConnectError, Status};

use crate::error::{Error, ErrorKind, with_causes};

const ERROR_TRAILER: &str = "flight-udf-error-bin";

/// Whether a batch that failed may be sent again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retry {
    /// The failure is the answer.
    Never,
    /// The batch did not start, so any function may have it again.
    Always,
    /// The batch may have run.
    UnlessVolatile,
    /// This replica lacks the function or the version.
    OnAnotherReplica,
}

#[derive(Debug)]
pub(crate) struct Failure {
    pub error: Error,
    pub retry: Retry,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Trailer {
    kind: String,
    #[serde(default)]
    not_started: bool,
    error_class: Option<String>,
    row: Option<u64>,
    stack: Option<String>,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            error,
            retry: Retry::Never,
        }
    }
}

impl Failure {
    pub fn from_status(status: &Status, server: &str) -> Self {
        let trailer = status.metadata().get_bin(ERROR_TRAILER);
        let trailer =
            trailer.map(|value| serde_json::from_slice::<Trailer>(&value.to_bytes().ok()?).ok());
        let mut text = status.message().to_owned();
        let (kind, retry) = match &trailer {
            Some(Some(trailer)) => declared(trailer, status.code()),
            Some(None) => (kind_of(status.code()), Retry::Never),
            None => undeclared(status),
        };
        if let Some(cause) = status.source() {
            text = with_causes(cause)
                .trim_start_matches("transport error: ")
                .to_owned();
        }
        let message = match kind {
            ErrorKind::Unavailable => format!("the server at {server} is unavailable: {text}"),
            ErrorKind::Unauthenticated | ErrorKind::PermissionDenied | ErrorKind::Overloaded => {
                format!("the server at {server} refused the call: {text}")
            }
            ErrorKind::Function | ErrorKind::BadInput if !text.is_empty() => text,
            _ if text.is_empty() => format!("the server at {server} answered {:?}", status.code()),
            _ => format!("{text} (server {server})"),
        };
        let error = match trailer.flatten() {
            Some(trailer) => Error::new(kind, message)
                .at_row(trailer.row)
                .thrown(trailer.error_class.as_deref(), trailer.stack.as_deref()),
            None => Error::new(kind, message),
        };
        Self { error, retry }
    }

    pub fn silence(server: &str, waited: std::time::Duration) -> Self {
        let message =
            format!("the server at {server} is unavailable: no answer within {waited:.1?}");
        Self {
            error: Error::new(ErrorKind::Unavailable, message),
            retry: Retry::Always,
        }
    }

    pub fn is_outage(&self) -> bool {
        self.error.kind() == ErrorKind::Unavailable
    }

    /// For a failure that came before the batch was sent.
    pub fn before_sending(mut self) -> Self {
        if self.retry == Retry::UnlessVolatile {
            self.retry = Retry::Always;
        }
        self
    }
}

fn declared(trailer: &Trailer, code: Code) -> (ErrorKind, Retry) {
    let resend = if trailer.not_started {
        Retry::Always
    } else {
        Retry::Never
    };
    match trailer.kind.as_str() {
        "unknown_function" => (ErrorKind::UnknownFunction, Retry::OnAnotherReplica),
        "unknown_version" => (ErrorKind::UnknownVersion, Retry::OnAnotherReplica),
        "unavailable" => (ErrorKind::Unavailable, resend),
        "overloaded" => (ErrorKind::Overloaded, resend),
        "worker_crashed" => (ErrorKind::WorkerCrashed, Retry::Never),
        "bad_result" => (ErrorKind::BadResult, Retry::Never),
        "out_of_memory" => (ErrorKind::OutOfMemory, Retry::Never),
        _ => (kind_of(code), Retry::Never),
    }
}

/// A status from gRPC itself, a proxy or a plain server.
fn undeclared(status: &Status) -> (ErrorKind, Retry) {
    let mut causes = std::iter::successors(status.source(), |&cause| cause.source());
    // tonic reports a stream that was cut short only in these words.
    let cut_short = [
        "protocol error: missing grpc-status",
        "Unexpected EOF decoding stream",
    ];
    if causes.any(|cause| cause.is::<ConnectError>()) {
        (ErrorKind::Unavailable, Retry::Always)
    } else if status.source().is_some()
        || status.code() == Code::Unavailable
        || cut_short
            .iter()
            .any(|words| status.message().starts_with(words))
    {
        (ErrorKind::Unavailable, Retry::UnlessVolatile)
    } else {
        (kind_of(status.code()), Retry::Never)
    }
}

fn kind_of(code: Code) -> ErrorKind {
    match code {
        Code::NotFound => ErrorKind::UnknownFunction,
        Code::InvalidArgument => ErrorKind::BadInput,
        Code::Unknown => ErrorKind::Function,
        Code::DeadlineExceeded => ErrorKind::Timeout,
        Code::ResourceExhausted | Code::OutOfRange => ErrorKind::Limit,
        Code::Unauthenticated => ErrorKind::Unauthenticated,
        Code::PermissionDenied => ErrorKind::PermissionDenied,
        _ => ErrorKind::Internal,
    }
}
