"""Uploads over a slow link, where the HTTP/2 window sets the pace."""

import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import load
import pyarrow as pa
from harness import Server
from measure import Options, Steal, seconds_of
from pyarrow import flight
from report import figure, paragraph, table
from servers import BENCH, listening

ROUND_TRIP_MS = 10
VALUE_BYTES = 16_384
BATCH = pa.record_batch({"bytes": [os.urandom(VALUE_BYTES) for _ in range(64)]})


def upload_megabytes_per_second(client: flight.FlightClient, seconds: float) -> float:
    """Sends ahead on one stream, and stops the clock at the last reply."""
    writer, reader = client.do_exchange(flight.FlightDescriptor.for_path("byte_length"))
    with writer, ThreadPoolExecutor(1) as pool:
        writer.begin(BATCH.schema)
        began = time.perf_counter()
        replies = pool.submit(reader.read_all)
        rows = 0
        while time.perf_counter() - began < seconds:
            writer.write_batch(BATCH)
            rows += BATCH.num_rows
        writer.done_writing()
        lengths = replies.result().column(0)
        elapsed = time.perf_counter() - began
    load.require_same(lengths.combine_chunks(), pa.repeat(VALUE_BYTES, rows), "byte_length")
    return rows * VALUE_BYTES / elapsed / 1e6


def run(options: Options) -> None:
    steal = Steal()
    with Server(BENCH / "waiting.ts") as server:
        port = server.address.rpartition(":")[2]
        with (
            listening("node", BENCH / "delay-proxy.js", port, str(ROUND_TRIP_MS)) as address,
            load.connect(address) as client,
        ):
            upload = partial(upload_megabytes_per_second, client, options.seconds)
            upload()
            rate = statistics.median(upload() for _ in range(options.rounds))
            with load.stream(client, "byte_length", BATCH.schema) as call:
                tiny = pa.record_batch({"bytes": [b""]})
                round_trip = statistics.median(seconds_of(partial(call, tiny)) for _ in range(21))

    paragraph(
        f"One stream sends 1 MiB batches ahead, through a proxy on loopback that adds {ROUND_TRIP_MS} ms to a"
        f" round trip: the median of {options.rounds} rounds of {options.seconds:g} s. grpc-js's default window"
        f" would allow 6.5 MB/s. CPU steal: {steal}."
    )
    table(
        ["a one-row call takes", "upload"],
        [[figure(round_trip * 1000, " ms"), figure(rate, " MB/s")]],
    )
