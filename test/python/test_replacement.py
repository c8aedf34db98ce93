"""Fifty replacements of a function under continuous load."""

import itertools
import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pytest
from harness import ROOT, Server
from pyarrow import flight

REPLACEMENTS = 50
BATCH = pa.record_batch({"x": pa.array(range(100), pa.int32())})
MODULE = """
import { scalarFunction, types } from 'flight-udf';
const ballast = Buffer.alloc(8 << 20, 1); // shows if old code stays in memory
export default scalarFunction({
  name: 'generation', args: { x: types.int32 }, returns: types.int32, volatility: 'immutable',
  row: (x) => NUMBER * ballast[x],
});
"""
# Registers each path that it reads as the command does, without the cost of starting it fifty times.
REGISTRAR = """
import { createInterface } from 'node:readline';
import { connectTo } from './test/deploy/support.js';
const admin = connectTo({ teardown() {} }, { address: process.argv[1], dataDir: process.argv[2] });
for await (const path of createInterface(process.stdin)) console.log(JSON.stringify(await admin.register(path)));
process.exit();
"""


def footprint(pid):
    """How many processes a server has, and their resident megabytes."""
    table = subprocess.run(["ps", "-A", "-o", "pid=,ppid=,rss="], capture_output=True, text=True, check=True)
    rows = [list(map(int, line.split())) for line in table.stdout.splitlines()]
    sizes = [rss for own, parent, rss in rows if pid in (own, parent)]
    return len(sizes), sum(sizes) / 1024


def ask(client, *path, batches=1):
    """The generations that one stream sees."""
    writer, reader = client.do_exchange(flight.FlightDescriptor.for_path(*path))
    seen = set()
    with writer:
        writer.begin(BATCH.schema)
        for _ in range(batches):
            writer.write_batch(BATCH)
            seen.update(reader.read_chunk().data.column(0).to_pylist())
        writer.done_writing()
    return seen


def load(server, acknowledged, stop):
    """Runs short queries until told to stop, and checks each."""
    newest = 0
    with server.connect() as client:
        for queries in itertools.count():
            if stop.wait(0.005):
                return queries
            floor = max(newest, acknowledged[-1])
            (newest,) = ask(client, "generation", batches=3)
            assert newest >= floor


@pytest.mark.skipif(sys.platform == "win32", reason="needs ps")
def test_fifty_replacements_under_load(tmp_path: Path):
    def write(number):
        (tmp_path / "generation.ts").write_text(MODULE.replace("NUMBER", str(number)))
        return tmp_path / "generation.ts"

    with Server(write(0), args=["--workers", "1"]) as server, ThreadPoolExecutor() as threads:
        for _ in range(200):
            assert ask(server.client, "generation", batches=3) == {0}
        schema = server.client.get_schema(flight.FlightDescriptor.for_path("generation")).schema
        first_version = schema.metadata[b"flight_udf.version"]
        processes_before, megabytes_before = footprint(server.process.pid)

        acknowledged, stop = [0], threading.Event()
        loads = [threads.submit(load, server, acknowledged, stop) for _ in range(3)]
        command = [
            "node",
            "--import=tsx",
            "--input-type=module",
            "-e",
            REGISTRAR,
            server.address,
            server.data_dir,
        ]
        try:
            with subprocess.Popen(
                command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            ) as registrar:
                for number in range(1, REPLACEMENTS + 1):
                    print(write(number), file=registrar.stdin, flush=True)
                    assert json.loads(registrar.stdout.readline())[0]["status"] == "replaced"
                    acknowledged.append(number)
        finally:
            stop.set()
        queries = sum(one.result() for one in loads)
        assert queries > REPLACEMENTS
        assert ask(server.client, "generation") == {REPLACEMENTS}
        assert ask(server.client, "generation", first_version) == {0}, "a query planned at the start goes on"

        deadline = time.monotonic() + 60
        while footprint(server.process.pid)[0] > processes_before and time.monotonic() < deadline:
            time.sleep(0.1)
        processes, megabytes = footprint(server.process.pid)
        print(f"{queries} queries; {processes_before} -> {processes} processes")
        print(f"{megabytes_before:.0f} -> {megabytes:.0f} MB")
        assert processes == processes_before
        assert megabytes < megabytes_before + 60
