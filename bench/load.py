"""The load generator. It knows nothing of who answers."""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
from pyarrow import flight

STREAMS = 4


class WrongAnswer(Exception):
    """A figure is worthless if the answers behind it are wrong."""


def connect(address: str) -> flight.FlightClient:
    return flight.connect(f"grpc://{address}")


@contextlib.contextmanager
def stream(
    client: flight.FlightClient, function: str, schema: pa.Schema
) -> Iterator[Callable[[pa.RecordBatch], pa.RecordBatch]]:
    """Opens one lock-step stream, and gives a function that sends a batch and returns the reply."""
    writer, reader = client.do_exchange(flight.FlightDescriptor.for_path(function))

    def call(batch: pa.RecordBatch) -> pa.RecordBatch:
        writer.write_batch(batch)
        return reader.read_chunk().data

    with writer:
        writer.begin(schema)
        yield call
        writer.done_writing()
        reader.read_all()


def answers(address: str, function: str, batches: list[pa.RecordBatch]) -> list[pa.Array]:
    with connect(address) as client, stream(client, function, batches[0].schema) as call:
        return [call(batch).column(0) for batch in batches]


def require_same(got: pa.Array, expected: pa.Array, who: str) -> None:
    """Equal values and NULLs. Floats may differ in their last digits, as maths libraries do."""
    got = got.cast(expected.type)
    if got.equals(expected):
        return
    if len(got) != len(expected):
        raise WrongAnswer(f"{who} gave {len(got)} rows, not {len(expected)}")
    for row, (value, wanted) in enumerate(zip(got.to_pylist(), expected.to_pylist())):
        are_floats = isinstance(value, float) and isinstance(wanted, float)
        if not (math.isclose(value, wanted) if are_floats else value == wanted):
            raise WrongAnswer(f"{who} gave {value!r} in row {row}, not {wanted!r}")


def rows_per_second(
    address: str, function: str, batches: list[pa.RecordBatch], expected: list[pa.Array], seconds: float
) -> float:
    """Drives four lock-step streams, each on a connection of its own, for one round.

    The timed loop only sends ready-made batches and keeps the replies. Each stream's latest reply to each
    batch is compared once all the streams have stopped.
    """
    ready = threading.Barrier(STREAMS, timeout=60)

    def drive(_: int) -> tuple[float, float, int, dict[int, pa.RecordBatch]]:
        with connect(address) as client, stream(client, function, batches[0].schema) as call:
            replies = {0: call(batches[0])}
            ready.wait()
            began = time.perf_counter()
            for count, (index, batch) in enumerate(itertools.cycle(enumerate(batches)), start=1):
                replies[index] = call(batch)
                if (now := time.perf_counter()) - began >= seconds:
                    return began, now, count, replies

    with ThreadPoolExecutor(STREAMS) as pool:
        starts, ends, counts, replies = zip(*pool.map(drive, range(STREAMS)))
    for index, reply in itertools.chain.from_iterable(kept.items() for kept in replies):
        require_same(reply.column(0), expected[index], f"{function} at {address}")
    return sum(counts) * batches[0].num_rows / (max(ends) - min(starts))
