"""What sharing gains on arguments that repeat, and what it costs on those that do not."""

import os
from functools import partial
from pathlib import Path

import queries
import sql
from harness import Server
from measure import Options, Steal, interleaved_medians, progress
from report import figure, paragraph, table
from servers import BENCH, OURS, contestant

ON, OFF, NATIVE = "sharing", "sharing off", "native"
SETTINGS = {ON: [], OFF: [sql.SHARING_OFF], NATIVE: []}

# Each query with a call, and with DataFusion's own expression in its place.
FLIGHT_QUERIES = {
    "the demo's haversine": (
        queries.DEMO_QUERY,
        queries.DEMO_QUERY.replace(queries.DEMO_CALL, queries.NATIVE),
    ),
    "lower-casing the origin, to count its values": tuple(
        f"SELECT count(DISTINCT {function}(origin)) FROM flights" for function in ("lower_case", "lower")
    ),
    "lower-casing the origin, to compare it": tuple(
        f"SELECT count(*) FILTER (WHERE {function}(origin) = 'sfo') FROM flights"
        for function in ("lower_case", "lower")
    ),
    "the ISO week, by luxon": tuple(
        f"SELECT sum({call}) FROM flights"
        for call in ("iso_week(date::DATE)", "date_part('week', date::DATE)")
    ),
}

REPEATED_VALUES = 1000
INPUTS = {"distinct": "value", "repeated": f"value % {REPEATED_VALUES}"}
# An aggregate over a call on `x`, and the rows that take it a few seconds.
WORKLOADS = {
    "Int32 + 1": ("sum(add_one(x::INT))", 200_000_000),
    "haversine of four Float64": ("max(haversine(x * 1e-6, x * 2e-6, x * -1e-6, x * 3e-6))", 20_000_000),
    "trim and lower-case a text": ("sum(length(trim_lower('  User' || x || '@Example.COM  ')))", 10_000_000),
}


def flights(options: Options) -> None:
    tables, data = (queries.EXAMPLE / "tables.sql").read_text(), Path(os.environ["FLIGHTS_DATA"])
    rows, steal = [], Steal()
    with Server(queries.EXAMPLE / "functions.ts", BENCH / "flights.js") as server:

        def timed(way: str, query: str) -> tuple[float, list[str]]:
            return sql.timed(server.address, query, [tables, *SETTINGS[way]], cwd=data)

        def seconds(way: str, query: str, answer: str) -> float:
            return queries.checked(*timed(way, query), answer)

        for title, (remote, native) in FLIGHT_QUERIES.items():
            progress(title)
            _, [answer] = timed(NATIVE, native)
            trials = {
                way: partial(seconds, way, native if way == NATIVE else remote, answer) for way in SETTINGS
            }
            trials[ON]()
            trials[OFF]()
            times = interleaved_medians(trials, options.rounds)
            cells = (figure(times[way], " s") for way in (NATIVE, ON, OFF))
            rows.append([title, *cells, *(figure(times[way] / times[NATIVE], "x") for way in (ON, OFF))])

    paragraph(
        f"3,000,000 flights, the median of {options.rounds} interleaved rounds after a warm-up. Each answer is"
        f" compared with the native one. CPU steal: {steal}."
    )
    table(["query", NATIVE, ON, OFF, f"{ON} beside native", f"{OFF} beside native"], rows)


def query_of(aggregate: str, values: str, rows: int) -> str:
    return f"SELECT {aggregate} FROM (SELECT {values} AS x FROM range({rows}))"


def time_ratios(address: str, query: str, rounds: int) -> list[str]:
    _, [answer] = sql.timed(address, query, SETTINGS[OFF])

    def seconds(way: str) -> float:
        return queries.checked(*sql.timed(address, query, SETTINGS[way]), answer)

    times = interleaved_medians({way: partial(seconds, way) for way in (ON, OFF)}, rounds)
    return [f"{figure(times[ON], ' s')} / {figure(times[OFF], ' s')}", figure(times[ON] / times[OFF], "x")]


def side_by_side(address: str, options: Options) -> None:
    cells, steal = [], Steal()
    for title, (aggregate, rows) in WORKLOADS.items():
        progress(title)
        rows //= 100 if options.quick else 1
        distinct, repeated = (query_of(aggregate, values, rows) for values in INPUTS.values())
        sql.require_nothing_shared(address, distinct)
        ratios = [
            cell for query in (distinct, repeated) for cell in time_ratios(address, query, options.rounds)
        ]
        cells.append([title, f"{rows:,}", *ratios])
    paragraph(
        f"The time with sharing on and off, on distinct rows and on {REPEATED_VALUES:,} values that repeat: the"
        f" median of {options.rounds} interleaved rounds after a warm-up. CPU steal: {steal}."
    )
    table(["workload", "rows", *(it for name in INPUTS for it in (f"{name}, on / off", "ratio"))], cells)


# Sharing pauses for the first. It never does for a function with `retry`, so its table fills again and again.
MEMORY_WORKLOADS = {
    "Int32 + 1": "sum(add_one(x::INT))",
    "an Int32 as it is, with `retry`": "sum(retried(x::INT))",
}


def memory(address: str, options: Options) -> None:
    most = 2_000_000 if options.quick else 200_000_000
    cells = []
    for title, aggregate in MEMORY_WORKLOADS.items():
        for rows in (most // 10, most):
            query = query_of(aggregate, INPUTS["distinct"], rows)
            peaks = (sql.peak_megabytes(address, query, SETTINGS[way]) for way in (ON, OFF))
            cells.append([title, f"{rows:,}", *(figure(peak, " MB") for peak in peaks)])
    paragraph("The peak resident memory of flight-udf-sql on distinct rows, in one run each.")
    table(["workload", "rows", ON, OFF], cells)


def run(options: Options) -> None:
    with contestant(OURS) as address:
        side_by_side(address, options)
        memory(address, options)
