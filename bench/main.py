"""Runs the sections that run.js chose, and prints Markdown. Usage: main.py OPTIONS_AS_JSON"""

import json
import os
import platform
import subprocess
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path

import comparison
import latency
import link
import pipelining
import queries
import sharing
import throughput
from measure import Options, progress
from report import paragraph
from servers import BENCH


def run_script(name: str, options: Options) -> None:
    print(flush=True)
    command = ["node", "--import=tsx", BENCH / name, *(["--quick"] if options.quick else [])]
    subprocess.run(command, cwd=BENCH.parent, check=True)


SECTIONS = {
    "throughput": ("Throughput", throughput.run),
    "queries": ("Whole queries", queries.run),
    "flights": ("Repeated arguments in the flights", sharing.flights),
    "sharing": ("Sharing on distinct and repeated rows", sharing.run),
    "pipelining": ("Pipelining", pipelining.run),
    "link": ("A slow link", link.run),
    "latency": ("Latency and memory", latency.run),
    "replicas": ("Replicas", partial(run_script, "replicas.js")),
    "slow": ("Slow and limited functions", partial(run_script, "slow.js")),
    "baseline": ("Beside another checkout", comparison.run),
}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine()
    )
    node = subprocess.check_output(["node", "--version"], text=True).strip()
    return (
        f"{os.cpu_count()} cores ({cpu}), shared by the caller and the server. {platform.system()},"
        f" Node {node}, Python {platform.python_version()}, pyarrow {version('pyarrow')}."
    )


def main(sections: list[str], chart: str | None = None, baseline: str | None = None, **settings) -> None:
    options = Options(chart=chart and Path(chart), baseline=baseline and Path(baseline), **settings)
    paragraph(machine())
    if options.quick:
        paragraph("**A quick run only shows that the benchmark works. Its figures mean little.**")
    for section in sections:
        progress(f"measuring: {section}")
        heading, run = SECTIONS[section]
        paragraph(f"## {heading}")
        run(options)


if __name__ == "__main__":
    try:
        main(**json.loads(sys.argv[1]))
    except KeyboardInterrupt:
        sys.exit(130)
