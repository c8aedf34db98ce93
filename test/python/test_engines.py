"""Other engines' real clients call our functions, and our client calls another language's server."""

import os
import subprocess
import sys
from decimal import Decimal

import pyarrow as pa
import pytest
from databend_udf.client import UDFClient
from harness import FIXTURES, ROOT, Server
from pyarrow import flight

SQL = ROOT / os.environ.get("CARGO_TARGET_DIR", "client/target") / "debug/flight-udf-sql"


@pytest.fixture(scope="module")
def server():
    with Server(FIXTURES / "engines/functions.ts") as server:
        yield server


@pytest.fixture(scope="module")
def databend(server):
    return UDFClient(*server.address.split(":"))


@pytest.fixture(scope="module")
def arrow_udf():
    command = [ROOT / ".cache/venv-peers/bin/python", ROOT / "bench/peer_server.py", "arrow-udf"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield f"127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


def sql(servers, query):
    flags = [word for address in servers for word in ("--server", address)]
    command = [SQL, *flags, "--format", "csv", "-c", query]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("suffix", ["", "@databend"])
def test_databend_client_calls_plain_types(databend, suffix):
    headers = {"x-databend-query-id": "q1", "x-databend-function": "add_one"}
    assert databend.call_function(f"add_one{suffix}", 41, headers=headers) == [42]
    assert databend.call_function(f"answer{suffix}") == [42]
    assert databend.call_function(f"shout{suffix}", ["grüße", None]) == ["GRÜSSE", None]
    assert databend.call_function(f"total{suffix}", [[1, None, 2], [], None]) == [3, 0, None]


def test_databend_client_sends_its_largest_batch(databend):
    assert databend.call_function_batch("add_one@databend", x=list(range(65_536))) == list(range(1, 65_537))


def test_databend_decimals_are_exact(databend):
    amounts = [Decimal("12345678901234567.89"), Decimal("-0.50"), None]
    assert databend.call_function("negate@databend", amounts) == [-amounts[0], Decimal("0.50"), None]


def test_databend_json_is_a_variant(databend):
    for field in databend.get_function_info("wrap_json@databend").schema:
        assert (field.type, field.metadata[b"Extension"]) == (pa.large_binary(), b"Variant")
    replies = databend.call_function("wrap_json@databend", ['{"a": [1, "é"]}'.encode(), None])
    assert replies == ['{"wrapped":{"a":[1,"é"]}}'.encode(), None]


def test_databend_client_sees_what_a_function_threw(databend):
    with pytest.raises((flight.FlightError, pa.ArrowException), match="refuse.*RangeError.*not today"):
        databend.call_function("refuse@databend", 1)


def test_one_query_calls_python_and_typescript(server, arrow_udf):
    query = """
        SELECT add_one(py_gcd_of(CAST(n AS INT), 18)) AS number, shout(py_trim_lower(word)) AS word
        FROM (VALUES (12, ' Hi '), (NULL, 'Émile')) t(n, word)"""
    result = sql([server.address, f"py_={arrow_udf}"], query)
    assert result.stdout == "number,word\n7,HI\n,ÉMILE\n", result.stderr


def test_one_name_on_two_servers_names_both(server, arrow_udf):
    result = sql([server.address, arrow_udf], "SELECT add_one(1)")
    assert result.returncode != 0
    assert all(word in result.stderr for word in ["add_one", server.address, arrow_udf]), result.stderr


@pytest.mark.parametrize(
    ("example", "output"),
    [("from_datafusion.py", "{'loud': ['HELLO', None]}"), ("from_duckdb.py", "[('HELLO',), (None,)]")],
)
def test_example(server, example, output):
    command = [sys.executable, ROOT / "examples/engines" / example, server.address]
    assert subprocess.check_output(command, text=True).strip() == output
