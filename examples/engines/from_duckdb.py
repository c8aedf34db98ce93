"""Calls `shout` from DuckDB. Usage: from_duckdb.py HOST:PORT"""

import sys

import duckdb
from flight_function import FlightFunction
from pyarrow import flight

shout = FlightFunction(flight.connect(f"grpc://{sys.argv[1]}"), "shout")

duckdb.create_function(
    "shout",
    shout.call,
    ["VARCHAR"],
    "VARCHAR",
    type="arrow",
    null_handling="special",  # NULLs reach the function
    side_effects=shout.volatility != "immutable",
)
print(duckdb.sql("SELECT shout(word) FROM (VALUES ('hello'), (NULL)) t(word)").fetchall())
