"""Keeps one `flight-udf-sql` running for many statements, alone or on a Ballista cluster.

FLIGHT_UDF_SQL names a program to use in place of the debug build. `flight-udf-cluster` must lie beside it.
"""

import contextlib
import json
import os
import re
import select
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from harness import ROOT

SQL_PROGRAM = Path(os.environ.get("FLIGHT_UDF_SQL") or ROOT / "client/target/debug/flight-udf-sql").resolve()
PATIENCE_SECONDS = 120
# Sent after each statement. It is a syntax error, so its echo marks the end without running a job.
END_MARK = "end_of_statement"

Row = tuple[object, ...]


class SqlError(Exception):
    """A statement failed, hung or ended the program."""


class SqlSession:
    """For a `with` block. After a crash or a hang it starts again, and repeats what `define` was given."""

    def __init__(self, server: str, scheduler: str | None = None) -> None:
        self._command = [SQL_PROGRAM, "--server", server, "--format", "json"]
        self._command += ["--cluster", scheduler] if scheduler else []
        self._definitions: list[str] = []
        self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def define(self, *statements: str) -> None:
        for statement in statements:
            self.run(statement)
            self._definitions.append(statement)

    def run(self, statement: str) -> list[Row]:
        """The statement's rows. A Struct is a tuple of its members, as a row is."""
        self._process.stdin.write(f"{statement};\n{END_MARK};\n".encode())
        self._process.stdin.flush()
        output = self._read_to_mark()
        if error := re.search(r"error: <stdin>:\d+: (.*)", output, re.DOTALL):
            raise SqlError(error[1].strip())
        results = [line for line in output.splitlines() if line.startswith("[")]
        return json.loads(results[0], object_pairs_hook=_values) if results else []

    def _read_to_mark(self) -> str:
        output = b""
        while not (mark := re.search(rf"error: [^\n]*{END_MARK}.*\n".encode(), output)):
            is_ready = select.select([self._process.stdout], [], [], PATIENCE_SECONDS)[0]
            chunk = os.read(self._process.stdout.fileno(), 1 << 16) if is_ready else b""
            if not chunk:
                self._restart()
                what = "ended" if is_ready else f"was silent for {PATIENCE_SECONDS} s"
                raise SqlError(f"flight-udf-sql {what}: {output.decode(errors='replace')[-500:]}")
            output += chunk
        return output[: mark.start()].decode()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )

    def _stop(self) -> None:
        with self._process:
            self._process.kill()

    def _restart(self) -> None:
        self._stop()
        self._start()
        definitions, self._definitions = self._definitions, []
        self.define(*definitions)


def _values(members: list[tuple[str, object]]) -> Row:
    return tuple(value for _, value in members)


def settings(
    *, pipelining: bool, partitions: int, batch_size: int = 8192, sharing: bool = False
) -> list[str]:
    """Sharing would hide a call that was made twice, so it is off unless asked for."""
    return [
        f"SET flight_udf.sharing_bytes = {1 << 20 if sharing else 0}",
        f"SET flight_udf_pipeline.enabled = {str(pipelining).lower()}",
        f"SET datafusion.execution.target_partitions = {partitions}",
        f"SET datafusion.execution.batch_size = {batch_size}",
    ]


@contextlib.contextmanager
def _cluster_part(*args: str) -> Iterator[str]:
    command = [SQL_PROGRAM.with_name("flight-udf-cluster"), *args]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            line = process.stdout.readline()
            if not line:
                raise RuntimeError(f"the {args[0]} exited with {process.wait()}")
            yield json.loads(line)["address"]
        finally:
            process.kill()


@contextlib.contextmanager
def cluster(server: str) -> Iterator[str]:
    """Runs a scheduler and two executors that all call one server, and gives the scheduler's address."""
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            _cluster_part("scheduler", "--listen", "127.0.0.1:0", "--server", server)
        )
        for _ in range(2):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="flight-udf-"))
            flags = ["--scheduler", scheduler, "--server", server, "--slots", "2", "--work-dir", folder]
            stack.enter_context(_cluster_part("executor", *flags))
        yield scheduler
