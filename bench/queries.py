"""Whole queries: a long sum beside the echo server, and the demo's query beside its alternatives."""

import os
import time
from collections.abc import Callable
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
from report import at_least, figure, millions, paragraph, table
from servers import ECHO, OURS, contestant
from workloads import WORKLOADS

EXAMPLE = ROOT / "examples/flights"
DEMO_ANSWER = "3000000,1.3045"
DEMO_CALL = "great_circle_miles(o.latitude, o.longitude, d.latitude, d.longitude)"
NATIVE = """7917.5 * asin(sqrt(
    power(sin(radians(d.latitude - o.latitude) / 2), 2)
    + cos(radians(o.latitude)) * cos(radians(d.latitude))
      * power(sin(radians(d.longitude - o.longitude) / 2), 2)))"""


def checked(seconds: float, rows: list[str], answer: str) -> float:
    if rows != [answer]:
        raise load.WrongAnswer(f"the query gave {rows}, not {answer}")
    return seconds


def long_sum(options: Options, rounds: int) -> None:
    rows = 2_000_000 if options.quick else 200_000_000
    query = f"SELECT sum(add_one(x)) FROM (SELECT CAST(value AS INT) AS x FROM range({rows}))"
    batches = WORKLOADS[0].batches()
    echoes = [batch.column(0) for batch in batches]
    steal = Steal()
    with contestant(OURS) as ours, contestant(ECHO) as echo:
        trials = {
            OURS: lambda: rows / checked(*sql.timed(ours, query), str(rows * (rows + 1) // 2)),
            ECHO: partial(load.rows_per_second, echo, "add_one", batches, echoes, 2 * options.seconds),
        }
        interleaved_medians(trials, 1)
        rates = interleaved_medians(trials, rounds)

    paragraph(f"Through flight-udf-sql, the median of {rounds} after a warm-up. CPU steal: {steal}.")
    share = at_least(rates[OURS] / rates[ECHO], 0.8)
    table(
        ["query", "M rows/s", "echo server", "share", "target", "result"],
        [[f"`sum(add_one(x))` over {rows:,} rows", millions(rates[OURS]), millions(rates[ECHO]), *share]],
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


def demo_query(rounds: int) -> None:
    data = Path(os.environ["FLIGHTS_DATA"])
    tables = (EXAMPLE / "tables.sql").read_text()
    query = (EXAMPLE / "queries/1-distance.sql").read_text()
    if DEMO_CALL not in query:
        raise RuntimeError(f"the demo's query no longer holds {DEMO_CALL}")

    steal = Steal()
    with Server(EXAMPLE / "functions.ts") as server:

        def in_sql(text: str) -> float:
            return checked(*sql.timed(server.address, text, [tables], cwd=data), DEMO_ANSWER)

        in_sql(query)
        trials = {
            "DataFusion's native expression": partial(in_sql, query.replace(DEMO_CALL, NATIVE)),
            "flight-udf, row form": partial(in_sql, query),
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
    demo_query(rounds)
