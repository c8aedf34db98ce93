//! One `DoExchange` stream, with one batch in flight at a time.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arrow::datatypes::SchemaRef;
use arrow_flight::FlightData;
use futures::channel::mpsc::{UnboundedSender, unbounded};
use futures::{StreamExt, stream};
use tokio::time::timeout;

use super::output::{Output, size};
use super::request::Request;
use super::{Progress, Results};
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::ipc::Encoder;
use crate::net::{Failure, Replica, Retry};
use crate::scope::CallStats;
use crate::sync::lock;

/// After this wait the stream's input is ended. A server that skipped the batch, or that answers
/// only at the end of its input, then ends too and cannot hang the query. A slow function pays
/// for a new stream, which it does not notice.
const END_INPUT_AFTER: Duration = Duration::from_secs(1);

/// Whether a function's streams may carry more than one batch. Unless the server numbers its
/// replies, an extra one would pass for the reply to the next batch. So a function's first stream
/// is a test: it carries one batch and is read to its end.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub(super) enum StreamReuse {
    #[default]
    Untested,
    BeingTested,
    Allowed,
    /// A plain server that does not keep a stream going.
    Never,
}

pub(super) struct Exchange {
    pub schema: SchemaRef,
    pub function: Arc<Definition>,
    input: Option<UnboundedSender<FlightData>>,
    encoder: Encoder,
    pub output: Output,
    was_used: bool,
}

/// Puts a function back to untested if its test does not finish.
struct TestGuard<'a>(&'a Mutex<StreamReuse>);

impl Drop for TestGuard<'_> {
    fn drop(&mut self) {
        let mut reuse = lock(self.0);
        if *reuse == StreamReuse::BeingTested {
            *reuse = StreamReuse::Untested;
        }
    }
}

impl Exchange {
    /// Nothing is sent until the first call.
    pub fn new(replica: Arc<Replica>, function: Arc<Definition>, schema: SchemaRef) -> Self {
        let (encoder, first) = Encoder::new(&schema);
        let (input, later) = unbounded();
        let first = first.with_descriptor(function.descriptor());
        let output = Output::open(
            replica,
            function.clone(),
            stream::iter([first]).chain(later),
        );
        Self {
            schema,
            function,
            input: Some(input),
            encoder,
            output,
            was_used: false,
        }
    }

    /// Whether the stream can take another batch. Anything that came unasked is an error.
    pub fn is_open(&mut self) -> Result<bool, Error> {
        Ok(self.input.is_some() && self.output.is_quiet()?)
    }

    pub async fn call(
        &mut self,
        request: &Request<'_>,
        reuse: &Mutex<StreamReuse>,
        stats: &mut CallStats,
        progress: Progress<'_>,
    ) -> Result<Results, Failure> {
        let (before, test) = {
            let mut reuse = lock(reuse);
            let before = *reuse;
            if before == StreamReuse::Untested {
                *reuse = StreamReuse::BeingTested;
            }
            (before, before == StreamReuse::Untested)
        };
        let test = test.then(|| TestGuard(reuse));
        let rows = request.batch.num_rows();
        // Until the batch is sent, even a lost connection is safe to mend.
        if self.function.is_volatile() && !self.function.is_plain() {
            self.output
                .schema(rows)
                .await
                .map_err(Failure::before_sending)?;
        }
        let was_used = std::mem::replace(&mut self.was_used, true);
        stats.bytes_sent += self.send(request)?;
        if before == StreamReuse::Never {
            self.input = None;
        }

        let (mut prompt, replica) = (true, Arc::clone(&self.output.replica));
        let answer = {
            let mut answer = pin!(self.output.answer(rows, progress));
            match timeout(END_INPUT_AFTER, &mut answer).await {
                Ok(answer) => answer,
                Err(_) => {
                    (self.input, prompt) = (None, false);
                    let _slow = replica.note_slow_batch();
                    answer.await
                }
            }
        };
        stats.bytes_received += std::mem::take(&mut self.output.bytes_received);
        stats.is_costly = self.output.is_costly();
        let Some(answer) = answer? else {
            let hung_up = was_used && prompt && self.function.is_plain();
            if hung_up {
                *lock(reuse) = StreamReuse::Never;
            }
            let retry = if hung_up {
                Retry::UnlessVolatile
            } else {
                Retry::Never
            };
            return Err(Failure {
                error: self.output.no_result(rows),
                retry,
            });
        };

        if test.is_some() || self.input.is_none() {
            self.input = None;
            self.output.end().await?;
        }
        if test.is_some() {
            *lock(reuse) = if prompt || !self.function.is_plain() {
                StreamReuse::Allowed
            } else {
                StreamReuse::Never
            };
        }
        Ok(answer)
    }

    fn send(&mut self, request: &Request<'_>) -> Result<usize, Error> {
        let (mut messages, batch) = self.encoder.encode(&request.batch).map_err(|error| {
            Error::new(
                ErrorKind::BadInput,
                format!("cannot encode the arguments: {error}"),
            )
        })?;
        messages.push(batch.with_app_metadata(request.tags.clone()));
        let (replica, largest) = (
            &self.output.replica,
            messages.iter().map(size).max().unwrap_or_default(),
        );
        if !self.function.is_plain() && replica.stated_limit().is_some_and(|limit| largest > limit)
        {
            return Err(Error::new(
                ErrorKind::Limit,
                format!(
                    "one row's arguments take {largest} bytes, over the message size limit of {} bytes on the server at {}",
                    replica.message_limit(),
                    replica.name
                ),
            ));
        }
        let bytes = messages.iter().map(size).sum();
        if let Some(input) = self.input.as_ref() {
            // If the stream has failed, its output says why.
            _ = messages
                .into_iter()
                .all(|message| input.unbounded_send(message).is_ok());
        }
        Ok(bytes)
    }

    /// Ends the stream politely: dropping it would cancel it.
    pub fn close(mut self) {
        self.input = None;
        tokio::spawn(async move { self.output.end().await.is_ok() });
    }
}
