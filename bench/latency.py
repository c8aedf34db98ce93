"""The small costs: a one-row call, a cold function, an idle server, and a deployment."""

import contextlib
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import load
import pyarrow as pa
from harness import Server
from measure import Options, Steal, interleaved_medians, seconds_of
from pyarrow import flight
from report import figure, paragraph, table
from servers import ARROW_UDF, BENCH, OURS, contestant

ONE_ROW = pa.record_batch({"x": pa.array([41], pa.int32())})
STREAM_KINDS = ("an open", "a new")
SMALL_MODULE = """
import { scalarFunction, types } from 'flight-udf';
export const small = scalarFunction({
  name: 'small', args: { x: types.int32 }, returns: types.int32, volatility: 'immutable', skipNulls: true,
  row: (x: number) => x + STEP,
});
"""


def require(reply: pa.RecordBatch, expected: int) -> None:
    if reply.column(0).to_pylist() != [expected]:
        raise load.WrongAnswer(f"a one-row call gave {reply.column(0).to_pylist()}, not {expected}")


def call_on_new_stream(client: flight.FlightClient, function: str, batch: pa.RecordBatch) -> pa.RecordBatch:
    writer, reader = client.do_exchange(flight.FlightDescriptor.for_path(function))
    with writer:
        writer.begin(batch.schema)
        writer.write_batch(batch)
        writer.done_writing()
        return reader.read_all().to_batches()[0]


def median_microseconds(call: Callable[[pa.RecordBatch], pa.RecordBatch], seconds: float) -> float:
    require(call(ONE_ROW), 42)
    deadline = time.perf_counter() + seconds
    samples = []
    while not samples or time.perf_counter() < deadline:
        samples.append(seconds_of(partial(call, ONE_ROW)))
    return statistics.median(samples) * 1e6


def one_row_microseconds(addresses: dict[str, str], options: Options) -> dict[tuple[str, str], float]:
    """By server and kind of stream."""
    with contextlib.ExitStack() as stack:
        calls = {}
        for name, address in addresses.items():
            client = stack.enter_context(load.connect(address))
            calls[name, "an open"] = stack.enter_context(load.stream(client, "add_one", ONE_ROW.schema))
            calls[name, "a new"] = partial(call_on_new_stream, client, "add_one")
        trials = {key: partial(median_microseconds, call, options.seconds / 2) for key, call in calls.items()}
        interleaved_medians(trials, 3)
        return interleaved_medians(trials, options.rounds)


def one_row_calls(options: Options) -> list[list[str]]:
    with contestant(OURS) as ours, contestant(ARROW_UDF) as peer:
        times = one_row_microseconds({OURS: ours, ARROW_UDF: peer}, options)
    return [
        [
            f"one row on {way} stream: {times[OURS, way]:.0f} µs, arrow-udf {times[ARROW_UDF, way]:.0f} µs",
            figure(times[OURS, way] / times[ARROW_UDF, way], "x"),
        ]
        for way in STREAM_KINDS
    ]


def resident_megabytes(pid: int) -> list[float]:
    """Of a process and each of its children."""
    listing = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,rss="], text=True)
    processes = [tuple(map(int, line.split())) for line in listing.splitlines()]
    return [kibibytes * 1024 / 1e6 for *family, kibibytes in processes if pid in family]


def register(server: Server, module: Path) -> None:
    result = server.cli("register", module)
    if result.returncode != 0:
        raise RuntimeError(result.stderr)


def cold_start(data_dir: str, idle_seconds: float) -> tuple[float, float]:
    """Milliseconds to the first answer of a server that has no worker yet, then its idle megabytes."""
    with Server(args=["--data-dir", data_dir]) as server:
        if len(resident_megabytes(server.process.pid)) != 1:
            raise RuntimeError("the server already has a worker, so its function is not cold")
        seconds = seconds_of(lambda: require(call_on_new_stream(server.client, "add_one", ONE_ROW), 42))
        time.sleep(idle_seconds)
        gateway, worker = resident_megabytes(server.process.pid)
        return seconds * 1000, gateway + worker


def cold_starts(options: Options) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as data_dir:
        with Server(args=["--data-dir", data_dir]) as server:
            server.data_dir = data_dir
            register(server, BENCH / "functions.ts")
        times, sizes = zip(*(cold_start(data_dir, options.seconds) for _ in range(options.rounds)))
    return [
        ["the first call of a function that has no worker", figure(statistics.median(times), " ms")],
        ["an idle server and its one worker, resident", figure(statistics.median(sizes), " MB")],
    ]


def deployments(options: Options) -> list[list[str]]:
    with Server() as server, tempfile.TemporaryDirectory() as folder:
        module = Path(folder, "small.ts")

        def deploy(step: int) -> float:
            module.write_text(SMALL_MODULE.replace("STEP", str(step)))
            began = time.perf_counter()
            register(server, module)
            require(call_on_new_stream(server.client, "small", ONE_ROW), 41 + step)
            return (time.perf_counter() - began) * 1000

        typical = statistics.median(deploy(step) for step in range(options.rounds))
    return [["from typing `register` to the new code's answer", figure(typical, " ms")]]


def run(options: Options) -> None:
    steal = Steal()
    rows = [*one_row_calls(options), *cold_starts(options), *deployments(options)]
    paragraph(f"From pyarrow, the median of {options.rounds} rounds. CPU steal: {steal}.")
    table(["what", "measured"], rows)
