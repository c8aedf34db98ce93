"""Times statements in flight-udf-sql."""

import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from load import WrongAnswer

# `now()` is the moment at which its own statement starts, so two of them bracket a query.
CLOCK = "SELECT CAST(now() AS BIGINT) AS clock"
SHARING_OFF = "SET flight_udf.sharing_bytes = 0"


def timed(
    address: str,
    query: str,
    before: Sequence[str] = (),
    flags: Sequence[str] = (),
    cwd: Path | None = None,
    program: Path | None = None,
) -> tuple[float, list[str]]:
    """The query's seconds and CSV rows. Planning counts, and starting the program does not."""
    statements = [f"--command={statement}" for statement in [*before, CLOCK, query, CLOCK]]
    command = [
        program or os.environ["FLIGHT_UDF_SQL"],
        "--server",
        address,
        "--format",
        "csv",
        *flags,
        *statements,
    ]
    _, began, _header, *rows, _, ended = subprocess.check_output(command, text=True, cwd=cwd).splitlines()
    return (int(ended) - int(began)) / 1e9, rows


def require_nothing_shared(address: str, query: str) -> None:
    """Runs the query, and fails if the client answered any of its rows without sending it."""
    _, plan = timed(address, f"EXPLAIN ANALYZE {query}")
    counts = re.findall(r"shared_rows=([^,\]]+)", "\n".join(plan))
    if set(counts) != {"0"}:
        raise WrongAnswer(f"{query} should share no rows, but its plan has shared_rows={counts}")


def peak_megabytes(address: str, query: str, before: Sequence[str] = ()) -> float:
    """The most resident memory that the program has had once the query is answered."""
    command = [os.environ["FLIGHT_UDF_SQL"], "--server", address, "--format", "json", "--file", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        print(*before, query, "", sep=";\n", file=process.stdin, flush=True)
        if not process.stdout.readline():
            raise WrongAnswer(f"{query} failed")
        status = Path(f"/proc/{process.pid}/status").read_text()
        process.stdin.close()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) / 1024
