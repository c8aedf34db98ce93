//! The receiving half of a `DoExchange` stream.

use std::sync::Arc;
use std::time::Duration;

use arrow_flight::FlightData;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, Stream, StreamExt, TryStreamExt};
use tokio::time::timeout;
use tonic::Status;

use super::reply::ReplyReader;
use super::{Progress, Results};
use crate::definition::Definition;
use crate::error::Error;
use crate::net::{Failure, Replica, Retry};

/// How long a server gets to end a stream whose input has ended.
const CLOSING_TIME: Duration = Duration::from_secs(2);

pub(super) struct Output {
    pub replica: Arc<Replica>,
    pub bytes_received: usize,
    messages: BoxStream<'static, Result<FlightData, Status>>,
    reader: ReplyReader,
}

pub(super) fn size(message: &FlightData) -> usize {
    message.data_header.len() + message.data_body.len()
}

impl Output {
    /// The call begins when its output is first read.
    pub fn open(
        replica: Arc<Replica>,
        function: Arc<Definition>,
        input: impl Stream<Item = FlightData> + Send + 'static,
    ) -> Self {
        let (mut client, request) = (replica.client(), replica.request(input));
        let opening = async move {
            client
                .do_exchange(request)
                .await
                .map(tonic::Response::into_inner)
        };
        Self {
            messages: stream::once(opening).try_flatten().fuse().boxed(),
            reader: ReplyReader::new(function, replica.name.clone(), replica.reply_limit()),
            replica,
            bytes_received: 0,
        }
    }

    /// False if the stream has ended or failed. A batch that came unasked is an error.
    pub fn is_quiet(&mut self) -> Result<bool, Error> {
        loop {
            match self.messages.next().now_or_never() {
                None => return Ok(true),
                Some(Some(Ok(message))) => _ = self.reader.accept(&message, None)?,
                Some(_) => return Ok(false),
            }
        }
    }

    pub fn is_costly(&self) -> bool {
        self.reader.is_costly
    }

    pub fn no_result(&self, rows: usize) -> Error {
        self.reader.no_result(rows)
    }

    async fn next(&mut self) -> Result<Option<FlightData>, Failure> {
        let message = self
            .messages
            .try_next()
            .await
            .map_err(|status| self.replica.failure(&status))?;
        self.bytes_received += message.as_ref().map_or(0, size);
        Ok(message)
    }

    pub async fn schema(&mut self, rows: usize) -> Result<(), Failure> {
        while !self.reader.has_schema() {
            let message = self
                .next()
                .await?
                .ok_or_else(|| self.reader.no_result(rows))?;
            self.reader.accept(&message, None)?;
        }
        Ok(())
    }

    /// `None` if the stream ends first.
    pub async fn answer(
        &mut self,
        rows: usize,
        progress: Progress<'_>,
    ) -> Result<Option<Results>, Failure> {
        while let Some(message) = self.next().await? {
            if let Some(answer) = self.reader.accept(&message, Some(rows))? {
                return Ok(Some(answer));
            }
            progress(self.reader.rows_done());
        }
        Ok(None)
    }

    pub async fn end(&mut self) -> Result<(), Failure> {
        let rest = async {
            while let Some(message) = self.next().await? {
                self.reader.accept(&message, None)?;
            }
            Ok::<_, Failure>(())
        };
        match timeout(CLOSING_TIME, rest).await {
            Ok(Err(failure)) if failure.retry == Retry::Never => Err(failure),
            // The answer is whole, so losing the stream now loses nothing.
            _ => Ok(()),
        }
    }
}
