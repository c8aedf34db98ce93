"""Starts the contestants. flight-udf runs through the tests' harness."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import ROOT, Server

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
