//! One `DoExchange` stream, used in lock-step.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arrow::datatypes::SchemaRef;
use arrow_flight::FlightData;
use futures::channel::mpsc::{UnboundedSender, unbounded};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use tokio::time::timeout;
use tonic::Status;

use super::reply::{Answer, Checker};
use super::request::Request;
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::ipc::Encoder;
use crate::net::{Failure, Remedy, Replica};
use crate::scope::CallStats;
use crate::sync::lock;

/// After this wait the stream's input is ended. A server that skipped the batch, or that answers
/// only at the end of its input, then ends too and cannot hang the query. A slow function pays
/// for a new stream, which it does not notice.
const PATIENCE: Duration = Duration::from_secs(1);
/// How long a server gets to end a stream whose input has ended.
const CLOSING_TIME: Duration = Duration::from_secs(2);

/// On an open stream, an extra reply would pass for the answer to the next batch. So a function's
/// first stream carries one batch and is read to its end.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    #[default]
    Untested,
    OnTrial,
    LockStep,
    /// A plain server that does not keep a stream going.
    StreamPerBatch,
}

pub(super) struct Exchange {
    pub schema: SchemaRef,
    pub function: Arc<Definition>,
    input: Option<UnboundedSender<FlightData>>,
    encoder: Encoder,
    pub output: Output,
    was_used: bool,
}

pub(super) struct Output {
    pub replica: Arc<Replica>,
    messages: BoxStream<'static, Result<FlightData, Status>>,
    checker: Checker,
    bytes_received: usize,
}

/// Puts a function back to untested if its trial does not finish.
struct Trial<'a>(&'a Mutex<Trust>);

impl Drop for Trial<'_> {
    fn drop(&mut self) {
        let mut trust = lock(self.0);
        if *trust == Trust::OnTrial {
            *trust = Trust::Untested;
        }
    }
}

fn size(message: &FlightData) -> usize {
    message.data_header.len() + message.data_body.len()
}

impl Exchange {
    /// Nothing is sent until the first call.
    pub fn new(replica: Arc<Replica>, function: Arc<Definition>, schema: SchemaRef) -> Self {
        let (encoder, first) = Encoder::new(&schema);
        let (input, later) = unbounded();
        let request = replica
            .request(stream::iter([first.with_descriptor(function.descriptor())]).chain(later));
        let mut client = replica.client();
        let opening = async move {
            client
                .do_exchange(request)
                .await
                .map(tonic::Response::into_inner)
        };
        let output = Output {
            messages: stream::once(opening).try_flatten().fuse().boxed(),
            checker: Checker::new(
                function.clone(),
                replica.name.clone(),
                replica.reply_limit(),
            ),
            replica,
            bytes_received: 0,
        };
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
        while self.input.is_some() {
            match self.output.messages.next().now_or_never() {
                None => return Ok(true),
                Some(Some(Ok(message))) => _ = self.output.checker.accept(&message, None)?,
                Some(_) => self.input = None,
            }
        }
        Ok(false)
    }

    pub async fn call(
        &mut self,
        request: &Request<'_>,
        trust: &Mutex<Trust>,
        stats: &mut CallStats,
    ) -> Result<Answer, Failure> {
        let (standing, trial) = {
            let mut trust = lock(trust);
            let standing = *trust;
            if standing == Trust::Untested {
                *trust = Trust::OnTrial;
            }
            (standing, standing == Trust::Untested)
        };
        let trial = trial.then(|| Trial(trust));
        let rows = request.batch.num_rows();
        // Until the batch is sent, even a lost connection is safe to mend.
        if self.function.is_volatile() && !self.function.is_plain() {
            self.output
                .schema(rows)
                .await
                .map_err(Failure::before_sending)?;
        }
        let reused = std::mem::replace(&mut self.was_used, true);
        stats.bytes_sent += self.send(request)?;
        if standing == Trust::StreamPerBatch {
            self.input = None;
        }

        let mut prompt = true;
        let answer = {
            let mut answer = pin!(self.output.answer(rows));
            match timeout(PATIENCE, &mut answer).await {
                Ok(answer) => answer,
                Err(_) => {
                    (self.input, prompt) = (None, false);
                    answer.await
                }
            }
        };
        stats.bytes_received += std::mem::take(&mut self.output.bytes_received);
        let Some(answer) = answer? else {
            let hung_up = reused && prompt && self.function.is_plain();
            if hung_up {
                *lock(trust) = Trust::StreamPerBatch;
            }
            let remedy = if hung_up {
                Remedy::ResendUnlessVolatile
            } else {
                Remedy::None
            };
            return Err(Failure {
                error: self.output.checker.no_result(rows),
                remedy,
            });
        };

        if trial.is_some() || self.input.is_none() {
            self.input = None;
            self.output.end().await?;
        }
        if trial.is_some() {
            *lock(trust) = if prompt || !self.function.is_plain() {
                Trust::LockStep
            } else {
                Trust::StreamPerBatch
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
        for message in messages {
            // If the stream has failed, its output says why.
            _ = self
                .input
                .as_ref()
                .map(|input| input.unbounded_send(message));
        }
        Ok(bytes)
    }

    /// Ends the stream politely: dropping it would cancel it.
    pub fn close(mut self) {
        self.input = None;
        tokio::spawn(async move { self.output.end().await.is_ok() });
    }
}

impl Output {
    async fn next(&mut self) -> Result<Option<FlightData>, Failure> {
        let message = self
            .messages
            .try_next()
            .await
            .map_err(|status| self.replica.failure(&status))?;
        self.bytes_received += message.as_ref().map_or(0, size);
        Ok(message)
    }

    async fn schema(&mut self, rows: usize) -> Result<(), Failure> {
        while !self.checker.has_schema() {
            let message = self
                .next()
                .await?
                .ok_or_else(|| self.checker.no_result(rows))?;
            self.checker.accept(&message, None)?;
        }
        Ok(())
    }

    /// `None` if the stream ends first.
    async fn answer(&mut self, rows: usize) -> Result<Option<Answer>, Failure> {
        while let Some(message) = self.next().await? {
            if let Some(answer) = self.checker.accept(&message, Some(rows))? {
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }

    async fn end(&mut self) -> Result<(), Failure> {
        let rest = async {
            while let Some(message) = self.next().await? {
                self.checker.accept(&message, None)?;
            }
            Ok::<_, Failure>(())
        };
        match timeout(CLOSING_TIME, rest).await {
            Ok(Err(failure)) if failure.remedy == Remedy::None => Err(failure),
            // The answer is whole, so losing the stream now loses nothing.
            _ => Ok(()),
        }
    }
}
