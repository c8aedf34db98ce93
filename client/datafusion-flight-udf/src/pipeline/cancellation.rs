use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::{Stream, StreamExt, stream};
use tokio::sync::SetOnce;

use crate::error::Error;

/// Stops the remote calls of a task whose streams cannot be dropped, as on a Ballista executor.
///
/// Add it to the task's `SessionConfig` with `with_extension`. After [`cancel`](Self::cancel), each
/// [`PipelineExec`](super::PipelineExec) of the task cancels its calls and fails.
#[derive(Debug, Default)]
pub struct Cancellation(SetOnce<()>);

impl Cancellation {
    /// Cancels the calls in flight, and all later ones.
    pub fn cancel(&self) {
        _ = self.0.set(());
    }

    /// `batches` is dropped at its end too, and so frees its memory.
    pub(super) fn guard(
        self: Arc<Self>,
        batches: impl Stream<Item = Result<RecordBatch>> + Unpin,
    ) -> impl Stream<Item = Result<RecordBatch>> {
        let guarded = stream::unfold(Some((batches, self)), async |state| {
            let (mut batches, cancellation) = state?;
            let batch = tokio::select! {
                biased;
                () = cancellation.0.wait() => return Some((Err(Error::cancelled().into()), None)),
                batch = batches.next() => batch?,
            };
            Some((batch, Some((batches, cancellation))))
        });
        guarded.fuse()
    }
}
