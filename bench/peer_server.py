"""Serves the workloads from one of the peers, in its batch mode, on a free port that it prints.

Usage: peer_server.py arrow-udf | databend-udf | echo
"""

import contextlib
import json
import logging
import sys
from collections.abc import Callable, Iterator
from math import asin, cos, gcd, pi, sin, sqrt

from pyarrow import flight

LOOPBACK = "127.0.0.1:0"
RADIANS = pi / 180


def add_one(xs: list) -> list:
    return [None if x is None else x + 1 for x in xs]


def gcd_of(xs: list, ys: list) -> list:
    return [None if x is None else gcd(x, y) for x, y in zip(xs, ys)]


def miles(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    north = sin((lat2 - lat1) * RADIANS / 2)
    east = sin((lon2 - lon1) * RADIANS / 2)
    return 7917.5 * asin(sqrt(north * north + cos(lat1 * RADIANS) * cos(lat2 * RADIANS) * east * east))


def haversine(lat1: list, lon1: list, lat2: list, lon2: list) -> list:
    return [None if a is None else miles(a, b, c, d) for a, b, c, d in zip(lat1, lon1, lat2, lon2)]


def trim_lower(texts: list) -> list:
    return [None if text is None else text.strip().lower() for text in texts]


def json_field(texts: list) -> list:
    return [None if text is None else json.loads(text)["user"] for text in texts]


def sum_list(lists: list) -> list:
    return [None if items is None else sum(items) for items in lists]


def signatures(int_list: str) -> Iterator[tuple[Callable, list[str], str]]:
    yield add_one, ["INT"], "INT"
    yield gcd_of, ["INT"] * 2, "INT"
    yield haversine, ["FLOAT64"] * 4, "FLOAT64"
    yield trim_lower, ["VARCHAR"], "VARCHAR"
    yield json_field, ["VARCHAR"], "VARCHAR"
    yield sum_list, [int_list], "INT"


def arrow_udf_server() -> flight.FlightServerBase:
    from arrow_udf import UdfServer, udf

    server = UdfServer(LOOPBACK)
    for function, args, result in signatures("INT[]"):
        server.add_function(udf(args, result, batch=True)(function))
    return server


def databend_udf_server() -> flight.FlightServerBase:
    from databend_udf import UDFServer, udf

    server = UDFServer(LOOPBACK)
    for function, args, result in signatures("ARRAY(INT)"):
        server.add_function(udf(args, result, batch_mode=True)(function))
    return server


class EchoServer(flight.FlightServerBase):
    """Sends the first column back, since a function answers with one column."""

    def __init__(self) -> None:
        super().__init__(f"grpc://{LOOPBACK}")

    def do_exchange(self, context, descriptor, reader, writer) -> None:
        is_narrow = len(reader.schema) == 1
        writer.begin(reader.schema.empty_table().select([0]).schema)
        for chunk in reader:
            writer.write_batch(chunk.data if is_narrow else chunk.data.select([0]))


SERVERS = {"arrow-udf": arrow_udf_server, "databend-udf": databend_udf_server, "echo": EchoServer}

if __name__ == "__main__":
    logging.disable(logging.INFO)
    with contextlib.redirect_stdout(None):
        server = SERVERS[sys.argv[1]]()
    print(server.port, flush=True)
    server.wait()
