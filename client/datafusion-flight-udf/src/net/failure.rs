//! Reads a gRPC status: what went wrong, and whether the batch may be sent again.

use std::error::Error as _;

use serde::Deserialize;
use tonic::{Code, ConnectError, Status};

use crate::error::{Error, ErrorKind, with_causes};

const ERROR_TRAILER: &str = "flight-udf-error-bin";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// The failure is the answer.
    None,
    /// The batch did not start, so any function may have it again.
    Resend,
    /// The batch may have run.
    ResendUnlessVolatile,
    /// This replica lacks the function or the version.
    AnotherReplica,
}

#[derive(Debug)]
pub(crate) struct Failure {
    pub error: Error,
    pub remedy: Remedy,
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
            remedy: Remedy::None,
        }
    }
}

impl Failure {
    pub fn from_status(status: &Status, server: &str) -> Self {
        let trailer = status.metadata().get_bin(ERROR_TRAILER);
        let trailer =
            trailer.map(|value| serde_json::from_slice::<Trailer>(&value.to_bytes().ok()?).ok());
        let mut text = status.message().to_owned();
        let (kind, remedy) = match &trailer {
            Some(Some(trailer)) => declared(trailer, status.code()),
            Some(None) => (kind_of(status.code()), Remedy::None),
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
        Self { error, remedy }
    }

    pub fn silence(server: &str, waited: std::time::Duration) -> Self {
        let message =
            format!("the server at {server} is unavailable: no answer within {waited:.1?}");
        Self {
            error: Error::new(ErrorKind::Unavailable, message),
            remedy: Remedy::Resend,
        }
    }

    pub fn is_outage(&self) -> bool {
        self.error.kind() == ErrorKind::Unavailable
    }

    /// For a failure that came before the batch was sent.
    pub fn before_sending(mut self) -> Self {
        if self.remedy == Remedy::ResendUnlessVolatile {
            self.remedy = Remedy::Resend;
        }
        self
    }
}

fn declared(trailer: &Trailer, code: Code) -> (ErrorKind, Remedy) {
    let resend = if trailer.not_started {
        Remedy::Resend
    } else {
        Remedy::None
    };
    match trailer.kind.as_str() {
        "unknown_function" => (ErrorKind::UnknownFunction, Remedy::AnotherReplica),
        "unknown_version" => (ErrorKind::UnknownVersion, Remedy::AnotherReplica),
        "unavailable" => (ErrorKind::Unavailable, resend),
        "overloaded" => (ErrorKind::Overloaded, resend),
        "worker_crashed" => (ErrorKind::WorkerCrashed, Remedy::None),
        "bad_result" => (ErrorKind::BadResult, Remedy::None),
        "out_of_memory" => (ErrorKind::OutOfMemory, Remedy::None),
        _ => (kind_of(code), Remedy::None),
    }
}

/// A status from gRPC itself, a proxy or a plain server.
fn undeclared(status: &Status) -> (ErrorKind, Remedy) {
    let mut causes = std::iter::successors(status.source(), |&cause| cause.source());
    // tonic reports a stream that was cut short only in these words.
    let cut_short = [
        "protocol error: missing grpc-status",
        "Unexpected EOF decoding stream",
    ];
    if causes.any(|cause| cause.is::<ConnectError>()) {
        (ErrorKind::Unavailable, Remedy::Resend)
    } else if status.source().is_some()
        || status.code() == Code::Unavailable
        || cut_short
            .iter()
            .any(|words| status.message().starts_with(words))
    {
        (ErrorKind::Unavailable, Remedy::ResendUnlessVolatile)
    } else {
        (kind_of(status.code()), Remedy::None)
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
