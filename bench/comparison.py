"""This checkout beside another that is built, in the same rounds, so that the machine's drift falls on both."""

import contextlib
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import latency
import load
import queries
from harness import ROOT, Server
from measure import Options, Steal, interleaved_medians, progress
from report import figure, millions, paragraph, table
from servers import OURS
from throughput import WARM_UP_ROUNDS
from workloads import WORKLOADS

THIS, BASELINE = "this checkout", "baseline"


@contextlib.contextmanager
def servers(module: str, options: Options) -> Iterator[dict[str, str]]:
    """Each checkout serves its own copy of the module, so that each bundles its own SDK."""
    with (
        Server(ROOT / module) as this,
        Server(options.baseline / module, root=options.baseline) as baseline,
    ):
        yield {THIS: this.address, BASELINE: baseline.address}


def sql_programs(baseline: Path) -> dict[str, Path]:
    program = Path(
        os.environ.get("FLIGHT_UDF_BASELINE_SQL") or baseline / "client/target/release/flight-udf-sql"
    )
    for path in (baseline / "dist/flight-udf.js", program):
        if not path.exists():
            raise SystemExit(
                f"The baseline has no {path}. Run `npm run build` and `cargo build --release` there."
            )
    return {THIS: Path(os.environ["FLIGHT_UDF_SQL"]), BASELINE: program}


def time_row(what: str, this: float, baseline: float, unit: str) -> list[str]:
    return [what, figure(this, unit), figure(baseline, unit), figure(baseline / this, "x")]


def throughput_rows(addresses: dict[str, str], options: Options) -> Iterator[list[str]]:
    for workload in WORKLOADS:
        if workload.function not in options.workloads:
            continue
        progress(workload.function)
        batches = workload.batches()
        expected = load.answers(addresses[BASELINE], workload.function, batches)
        trials = {
            name: partial(
                load.rows_per_second, address, workload.function, batches, expected, options.seconds
            )
            for name, address in addresses.items()
        }
        interleaved_medians(trials, WARM_UP_ROUNDS[OURS])
        rates = interleaved_medians(trials, options.rounds)
        cells = (f"{millions(rates[name])} M rows/s" for name in (THIS, BASELINE))
        yield [workload.title, *cells, figure(rates[THIS] / rates[BASELINE], "x")]


def latency_rows(addresses: dict[str, str], options: Options) -> Iterator[list[str]]:
    progress("one row")
    times = latency.one_row_microseconds(addresses, options)
    for way in latency.STREAM_KINDS:
        yield time_row(f"one row on {way} stream", times[THIS, way], times[BASELINE, way], " µs")


def query_times(
    timers: dict[str, Callable[[str, Path], float]],
    addresses: dict[str, str],
    programs: dict[str, Path],
    rounds: int,
) -> dict[tuple[str, str], float]:
    """Seconds, by query and checkout."""
    progress(", ".join(timers))
    trials = {
        (what, name): partial(timer, addresses[name], programs[name])
        for what, timer in timers.items()
        for name in addresses
    }
    interleaved_medians(trials, 1)
    return interleaved_medians(trials, rounds)


def run(options: Options) -> None:
    programs = sql_programs(options.baseline)
    summed, sorted_rows = queries.long_sum_rows(options), queries.sort_rows(options)
    sorts = {place: f"{sorted_rows:,} rows sorted, the call in {place}" for place in queries.SORTS}
    timers = {f"`sum(add_one(x))` over {summed:,} rows": partial(queries.long_sum_seconds, summed)}
    timers |= {what: partial(queries.sort_seconds, place, sorted_rows) for place, what in sorts.items()}

    steal = Steal()
    with servers("bench/functions.ts", options) as addresses:
        rows = [*throughput_rows(addresses, options), *latency_rows(addresses, options)]
        times = query_times(timers, addresses, programs, options.rounds)
    with servers("examples/flights/functions.ts", options) as addresses:
        demo = {"the demo's query": partial(queries.demo_seconds, queries.DEMO_QUERY)}
        times |= query_times(demo, addresses, programs, options.rounds)
    rows += [time_row(what, times[what, THIS], times[what, BASELINE], " s") for what in timers | demo]

    paragraph(
        f"The median of {options.rounds} interleaved rounds after a warm-up. Each checkout runs its own server"
        f" and its own flight-udf-sql. Above 1x, this checkout is the faster. CPU steal: {steal}."
    )
    table(["what", THIS, BASELINE, "speed beside the baseline"], rows)
    this, baseline = (
        figure(times[sorts[queries.SORT_KEY], name] / times[sorts[queries.SUBQUERY], name], "x")
        for name in (THIS, BASELINE)
    )
    paragraph(
        f"A call in the sort key takes {this} the time of one in a subquery, and {baseline} in the baseline."
    )
