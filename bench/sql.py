"""Times statements in flight-udf-sql."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

# `now()` is the moment at which its own statement starts, so two of them bracket a query.
CLOCK = "SELECT CAST(now() AS BIGINT) AS clock"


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
