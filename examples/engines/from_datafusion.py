"""Calls `shout` from DataFusion's Python package. Usage: from_datafusion.py HOST:PORT"""

import sys

from datafusion import SessionContext, udf
from flight_function import FlightFunction
from pyarrow import flight

shout = FlightFunction(flight.connect(f"grpc://{sys.argv[1]}"), "shout")

context = SessionContext()
context.register_udf(udf(shout.call, list(shout.arg_schema), shout.result_field, shout.volatility, "shout"))
print(context.sql("SELECT shout(word) AS loud FROM (VALUES ('hello'), (NULL)) t(word)").to_pydict())
