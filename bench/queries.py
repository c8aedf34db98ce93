"""Whole queries: a long sum, a call in a sort key, and the demo's query, each beside its alternatives."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import datafusion
import load
import numpy as np
import peer_server
import pyarrow as pa
import sql
from harness import ROOT, Server
from measure import Options, Steal, interleaved_medians
from report import figure, millions, paragraph, table
from servers import ECHO, OURS, contestant
from workloads import WORKLOADS

EXAMPLE = ROOT / "examples/flights"
DEMO_QUERY = (EXAMPLE / "queries/1-distance.sql").read_text()
DEMO_ANSWER = "3000000,1.3045"
DEMO_CALL = "great_circle_miles(o.latitude, o.longitude, d.latitude, d.longitude)"
NATIVE = """7917.5 * asin(sqrt(
    power(sin(radians(d.latitude - o.latitude) / 2), 2)
    + cos(radians(o.latitude)) * cos(radians(d.latitude))
      * power(sin(radians(d.longitude - o.longitude) / 2), 2)))"""

SUBQUERY, SORT_KEY = "a subquery's SELECT", "the sort key"
# With LIMIT 1 the sort itself costs little, so the time is the call's.
SORTS = {
    SUBQUERY: "SELECT x FROM (SELECT x, add_one(x) AS y FROM {}) ORDER BY y LIMIT 1",
    SORT_KEY: "SELECT x FROM {} ORDER BY add_one(x) LIMIT 1",
}


def checked(seconds: float, rows: list[str], answer: str) -> float:
    if rows != [answer]:
        raise load.WrongAnswer(f"the query gave {rows}, not {answer}")
    return seconds


def numbers(rows: int) -> str:
    return f"(SELECT CAST(value AS INT) AS x FROM range({rows}))"


def long_sum_rows(options: Options) -> int:
    return 2_000_000 if options.quick else 200_000_000


def long_sum_query(rows: int) -> str:
    return f"SELECT sum(add_one(x)) FROM {numbers(rows)}"


def long_sum_seconds(rows: int, address: str, program: Path | None = None) -> float:
    return checked(*sql.timed(address, long_sum_query(rows), program=program), str(rows * (rows + 1) // 2))


def long_sum(options: Options, rounds: int) -> None:
    rows = long_sum_rows(options)
    batches = WORKLOADS[0].batches()
    echoes = [batch.column(0) for batch in batches]
    steal = Steal()
    with contestant(OURS) as ours, contestant(ECHO) as echo:
        trials = {
            OURS: lambda: rows / long_sum_seconds(rows, ours),
            ECHO: partial(load.rows_per_second, echo, "add_one", batches, echoes, 2 * options.seconds),
        }
        sql.require_nothing_shared(ours, long_sum_query(rows))
        trials[ECHO]()
        rates = interleaved_medians(trials, rounds)

    paragraph(
        f"Through flight-udf-sql, the median of {rounds} after a warm-up. No row was shared. CPU steal: {steal}."
    )
    share = figure(rates[OURS] / rates[ECHO])
    table(
        ["query", "M rows/s", "echo server", "share"],
        [[f"`sum(add_one(x))` over {rows:,} rows", millions(rates[OURS]), millions(rates[ECHO]), share]],
    )


def sort_rows(options: Options) -> int:
    return 500_000 if options.quick else 40_000_000


def sort_seconds(place: str, rows: int, address: str, program: Path | None = None) -> float:
    return checked(*sql.timed(address, SORTS[place].format(numbers(rows)), program=program), "0")


def sort_key(options: Options, rounds: int) -> None:
    rows = sort_rows(options)
    steal = Steal()
    with contestant(OURS) as ours:
        trials = {place: partial(sort_seconds, place, rows, ours) for place in SORTS}
        interleaved_medians(trials, 1)
        times = interleaved_medians(trials, rounds)

    paragraph(
        f"`ORDER BY add_one(x) LIMIT 1` over {rows:,} rows, the median of {rounds} after a warm-up."
        f" CPU steal: {steal}."
    )
    table(
        ["the call is in", "time", "beside the subquery"],
        [[place, figure(it, " s"), figure(it / times[SUBQUERY], "x")] for place, it in times.items()],
    )


def python_rows(*columns: pa.Array) -> pa.Array:
    return pa.array(peer_server.haversine(*(column.to_pylist() for column in columns)), pa.float64())


def python_numpy(*columns: pa.Array) -> pa.Array:
    lat1, lon1, lat2, lon2 = (np.radians(column.to_numpy()) for column in columns)
    h = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return pa.array(7917.5 * np.arcsin(np.sqrt(h)))


def in_process(function: Callable[..., pa.Array], query: str, data: Path) -> float:
    context = datafusion.SessionContext()
    context.register_parquet("flights", data / "flights-3m.parquet")
    context.register_csv("airports", data / "airports.csv")
    context.register_udf(
        datafusion.udf(function, [pa.float64()] * 4, pa.float64(), "immutable", "great_circle_miles")
    )
    began = time.perf_counter()
    rows = [",".join(map(str, row.values())) for row in context.sql(query).to_pylist()]
    return checked(time.perf_counter() - began, rows, DEMO_ANSWER)


def demo_seconds(query: str, address: str, program: Path | None = None, before: Sequence[str] = ()) -> float:
    tables = (EXAMPLE / "tables.sql").read_text()
    data = Path(os.environ["FLIGHTS_DATA"])
    return checked(*sql.timed(address, query, [tables, *before], cwd=data, program=program), DEMO_ANSWER)


def demo_query(rounds: int) -> None:
    data = Path(os.environ["FLIGHTS_DATA"])
    query = DEMO_QUERY
    if DEMO_CALL not in query:
        raise RuntimeError(f"the demo's query no longer holds {DEMO_CALL}")

    steal = Steal()
    with Server(EXAMPLE / "functions.ts") as server:
        in_sql = partial(demo_seconds, address=server.address)
        in_sql(query)
        trials = {
            "DataFusion's native expression": partial(in_sql, query.replace(DEMO_CALL, NATIVE)),
            "flight-udf, row form": partial(in_sql, query),
            "flight-udf, row form, with sharing off": partial(in_sql, query, before=[sql.SHARING_OFF]),
            "Python in the `datafusion` package, row by row": partial(in_process, python_rows, query, data),
            "Python in the `datafusion` package, NumPy": partial(in_process, python_numpy, query, data),
        }
        times = interleaved_medians(trials, rounds)

    paragraph(f"The demo's query over 3,000,000 flights, the median of {rounds}. CPU steal: {steal}.")
    native = next(iter(times.values()))
    table(
        ["great-circle miles by", "time", "beside native"],
        [[name, figure(seconds, " s"), figure(seconds / native, "x")] for name, seconds in times.items()],
    )


def run(options: Options) -> None:
    rounds = min(options.rounds, 3)
    long_sum(options, rounds)
    sort_key(options, rounds)
    demo_query(rounds)
