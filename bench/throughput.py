"""Rows a second for each workload, beside the peers, the echo server and a bare loop."""

import contextlib
import json
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import chart
import load
import pyarrow as pa
from measure import Options, Steal, interleaved_medians, progress
from report import figure, millions, paragraph, ratio, table
from servers import ARROW_UDF, BENCH, CONTESTANTS, ECHO, OURS, PEERS, contestant, require_nothing_shared
from workloads import BATCH_ROWS, PLAIN, WORKLOADS, Workload

# V8 needs a few thousand batches to optimise the path of a batch. Python has nothing to warm.
WARM_UP_ROUNDS = {OURS: 2}


@dataclass(frozen=True)
class Result:
    workload: Workload
    rates: dict[tuple[str, str], float]
    """Rows a second, by contestant and variant."""
    bare_loop: float
    steal: str

    def rate(self, name: str, variant: str = PLAIN) -> float | None:
        return self.rates.get((name, variant))

    @property
    def lead(self) -> float | None:
        return ratio(self.rate(OURS), max(self.rate(peer) or 0 for peer in PEERS))


def bare_loop(workload: Workload, expected: pa.Array, seconds: float) -> float:
    columns = json.dumps([column.to_pylist() for column in workload.batches()[0].columns])
    command = ["node", BENCH / "bare-loop.js", workload.function, str(seconds)]
    result = json.loads(subprocess.check_output(command, input=columns, text=True))
    load.require_same(pa.array(result["answers"]), expected, f"the bare loop of {workload.function}")
    return result["rate"]


def require_nothing_shared_in(trial: Callable[[float], float], address: str) -> Callable[[float], float]:
    def checked(seconds: float) -> float:
        with require_nothing_shared(address):
            return trial(seconds)

    return checked


def measure(workload: Workload, addresses: dict[str, str], options: Options) -> Result:
    """Everyone runs the plain input, and flight-udf the variants too, all in the same rounds."""
    steal = Steal()
    variants = workload.variants if options.variants and OURS in options.contestants else [PLAIN]
    inputs = {variant: workload.batches(variant) for variant in variants}
    expected = {key: load.answers(addresses[ARROW_UDF], workload.function, inputs[key]) for key in inputs}

    trials = {}
    for name in options.contestants:
        for variant in variants if name == OURS else [PLAIN]:
            batches = inputs[variant]
            replies = [batch.column(0) for batch in batches] if name == ECHO else expected[variant]
            trial = partial(load.rows_per_second, addresses[name], workload.function, batches, replies)
            if (name, variant) == (OURS, PLAIN):
                trial = require_nothing_shared_in(trial, addresses[name])
            trial(options.seconds * (WARM_UP_ROUNDS.get(name, 0.5) if variant == PLAIN else 0.5))
            trials[name, variant] = partial(trial, options.seconds)

    rates = interleaved_medians(trials, options.rounds)
    plain = ", ".join(f"{name} {millions(rates[name, PLAIN])}" for name in options.contestants)
    progress(f"{workload.function}, M rows/s: {plain}")
    return Result(workload, rates, bare_loop(workload, expected[PLAIN][0], options.seconds), str(steal))


def print_results(results: list[Result], options: Options) -> None:
    paragraph(
        f"Millions of rows a second: {load.STREAMS} lock-step streams of {BATCH_ROWS:,}-row batches, the median"
        f" of {options.rounds} interleaved rounds of {options.seconds:g} s after a warm-up. Answers are compared"
        " with arrow-udf's. The echo server sends the first column back. The bare loop is one Node thread over"
        " plain arrays. No row of a plain batch repeats, and the server's status shows that it shared none."
    )
    table(
        ["workload", *CONTESTANTS, "bare loop", "over the faster peer", "CPU steal"],
        [
            [
                result.workload.title,
                *(millions(result.rate(name)) for name in CONTESTANTS),
                millions(result.bare_loop),
                figure(result.lead, "x"),
                result.steal,
            ]
            for result in results
        ],
    )
    for result in results:
        share = ratio(result.rate(OURS), result.rate(ECHO))
        if result.workload.function == "add_one" and share:
            paragraph(f"{result.workload.title} runs at {figure(share)} of the echo server.")

    variant_rows = [
        [result.workload.title, variant, millions(rate), figure(ratio(result.rate(OURS), rate), "x")]
        for result in results
        for (_, variant), rate in result.rates.items()
        if variant != PLAIN
    ]
    if variant_rows:
        table(["workload", "variant", "M rows/s", "cost beside plain"], variant_rows)


def run(options: Options) -> None:
    with contextlib.ExitStack() as stack:
        # arrow-udf gives the expected answers, whether or not it competes.
        names = dict.fromkeys([*options.contestants, ARROW_UDF])
        addresses = {name: stack.enter_context(contestant(name)) for name in names}
        chosen = [workload for workload in WORKLOADS if workload.function in options.workloads]
        results = [measure(workload, addresses, options) for workload in chosen]
    print_results(results, options)

    if options.chart:
        panels = [
            chart.Panel(
                title=result.workload.title,
                note=f"{figure(result.lead)}× the faster peer" if result.lead else "",
                rates={name: result.rate(name) for name in options.contestants if name != ECHO},
            )
            for result in results
        ]
        options.chart.write_text(chart.draw(panels), encoding="utf-8")
        progress(f"drew {options.chart}")
