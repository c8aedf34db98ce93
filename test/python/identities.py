"""Serves `v => v` for any Arrow field, in the batch form and the row form."""

import base64
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
from harness import Server

MODULE = """
import { tableFromIPC } from 'apache-arrow';
import { scalarFunction } from 'flight-udf';

export const functions = Object.entries(SCHEMAS).flatMap(([name, schema]) => {
  const [field] = tableFromIPC(new Uint8Array(Buffer.from(schema, 'base64'))).schema.fields;
  const volatility = 'stable';
  return [
    { name: `batch_${name}`, argFields: [field], returnField: field, volatility, evaluate: ({ args }) => args[0] },
    scalarFunction({ name: `row_${name}`, args: { v: field }, returns: field, volatility, row: (v) => v }),
  ];
});
"""


@contextmanager
def serve_identities(fields: dict[str, pa.Field]) -> Iterator[Server]:
    """A server with the functions `batch_NAME` and `row_NAME` for each field."""
    schemas = {
        name: base64.b64encode(pa.schema([field]).serialize()).decode() for name, field in fields.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        module = Path(folder) / "identities.js"
        module.write_text(MODULE.replace("SCHEMAS", json.dumps(schemas)))
        with Server(module) as server:
            yield server


def exchange_batches(
    server: Server, name: str, schema: pa.Schema, batches: list[pa.RecordBatch], **options: object
) -> tuple[pa.Schema, list[pa.RecordBatch]]:
    """Sends the batches on one stream, without waiting for each reply. `options` are the IPC writer's."""
    writer, reader = server.exchange(name)
    with writer:
        writer.begin(schema, options=pa.ipc.IpcWriteOptions(**options))
        for batch in batches:
            writer.write_batch(batch)
        writer.done_writing()
        replies = [chunk.data for chunk in reader]
        return reader.schema, replies


def exchange(server: Server, name: str, schema: pa.Schema, batches: list[pa.RecordBatch]) -> pa.Table:
    reply_schema, replies = exchange_batches(server, name, schema, batches)
    return pa.Table.from_batches(replies, reply_schema)
