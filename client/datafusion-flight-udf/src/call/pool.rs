//! The open streams of one logical server.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow::datatypes::SchemaRef;
use tokio::sync::Semaphore;

use super::exchange::Exchange;
use crate::definition::Definition;
use crate::error::Error;
use crate::net::Replica;
use crate::sync::lock;

const MAX_BUSY: usize = 256;
const MAX_IDLE: usize = 128;
const IDLE_TIME: Duration = Duration::from_secs(10);
/// For streams that hold something up: the workers of a replaced version, or a plain server's
/// threads and its shutdown.
const SHORT_IDLE_TIME: Duration = Duration::from_millis(500);

pub(crate) struct Pool {
    pub(super) busy: Semaphore,
    /// The longest idle first.
    idle: Mutex<VecDeque<(Exchange, Instant)>>,
}

impl Default for Pool {
    fn default() -> Self {
        Self {
            busy: Semaphore::new(MAX_BUSY),
            idle: Mutex::default(),
        }
    }
}

impl Pool {
    /// An idle stream that is still open, or else a new one.
    pub(super) fn take(
        &self,
        replica: &Arc<Replica>,
        function: &Arc<Definition>,
        schema: &SchemaRef,
    ) -> Result<Exchange, Error> {
        let take_idle = || {
            let mut idle = lock(&self.idle);
            let at = idle.iter().rposition(|(stream, _)| {
                Arc::ptr_eq(&stream.output.replica, replica)
                    && stream.function == *function
                    && stream.schema == *schema
            })?;
            idle.remove(at)
        };
        while let Some((mut stream, _)) = take_idle() {
            if stream.is_open()? {
                return Ok(stream);
            }
        }
        Ok(Exchange::new(
            replica.clone(),
            function.clone(),
            schema.clone(),
        ))
    }

    pub(super) fn give_back(&self, mut stream: Exchange) -> Result<(), Error> {
        if stream.is_open()? {
            let mut idle = lock(&self.idle);
            idle.push_back((stream, Instant::now()));
            if idle.len() > MAX_IDLE
                && let Some((oldest, _)) = idle.pop_front()
            {
                oldest.close();
            }
        }
        Ok(())
    }

    pub fn close_idle(&self, is_active: impl Fn(&Definition) -> bool) {
        let mut idle = lock(&self.idle);
        for (stream, since) in std::mem::take(&mut *idle) {
            let is_harmless = !stream.function.is_plain() && is_active(&stream.function);
            if since.elapsed()
                < if is_harmless {
                    IDLE_TIME
                } else {
                    SHORT_IDLE_TIME
                }
            {
                idle.push_back((stream, since));
            } else {
                stream.close();
            }
        }
    }
}
