"""Starts the contestants. flight-udf runs through the tests' harness."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import ROOT, Server
from load import WrongAnswer, connect

BENCH = ROOT / "bench"
OURS, ARROW_UDF, DATABEND_UDF, ECHO = "flight-udf", "arrow-udf", "databend-udf", "echo"
PEERS = [ARROW_UDF, DATABEND_UDF]
CONTESTANTS = [OURS, *PEERS, ECHO]


@contextlib.contextmanager
def listening(*command: str | Path) -> Iterator[str]:
    """Runs a program that prints its port, and gives its address."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            port = process.stdout.readline().strip()
            if not port:
                raise RuntimeError(f"{command[1]} ended before it listened")
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


@contextlib.contextmanager
def contestant(name: str) -> Iterator[str]:
    """Runs a server with the throughput workloads, and gives its address."""
    if name == OURS:
        with Server(BENCH / "functions.ts") as server:
            yield server.address
    else:
        python = ROOT / ".cache/venv-peers/bin/python" if name == ARROW_UDF else sys.executable
        with listening(python, BENCH / "peer_server.py", name) as address:
            yield address


@contextlib.contextmanager
def require_nothing_shared(address: str) -> Iterator[None]:
    """Fails if a flight-udf server answers any row from another row, or from its cache, meanwhile."""

    def rows_not_computed() -> int:
        with connect(address) as client:
            [answer] = client.do_action(("flight_udf.status", b"{}"))
        return sum(
            it["sharedRows"] + it["cacheHits"] for it in json.loads(answer.body.to_pybytes())["functions"]
        )

    before = rows_not_computed()
    yield
    if shared := rows_not_computed() - before:
        raise WrongAnswer(f"the input should be distinct, but the server shared {shared} rows")
