"""Values that libraries are known to change, through a real server's row form, judged by pyarrow."""

import json
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from harness import FIXTURES, Server
from pyarrow import flight

MODULE = FIXTURES / "rows" / "hard-values.ts"
NINES = "9" * 32 + ".999999"
TEXTS = ["\ufeffmark", "\ufeff", "a\0b", "😀", "", "é東"]
FLOATS = [(float("nan"), "NaN"), (-0.0, "-0"), (0.0, "0"), (float("-inf"), "-Infinity")]

# The type, then each value with how the function must see it.
CASES = {
    "int64": (pa.int64(), [(n, f"{n}n") for n in (-(2**63), 2**63 - 1, 2**53 + 1)]),
    "uint64": (pa.uint64(), [(n, f"{n}n") for n in (0, 2**64 - 1)]),
    "decimal": (pa.decimal128(38, 6), [(Decimal(n), f'"{n}"') for n in (NINES, f"-{NINES}", "-0.000001")]),
    "timestamp_ns": (pa.timestamp("ns", "UTC"), [(n, f"{n}n") for n in (1700000000123456789, -1, -(2**63))]),
    "timestamp_ms": (
        pa.timestamp("ms"),
        [(datetime.min, "0001-01-01T00:00:00.000Z"), (-1, "1969-12-31T23:59:59.999Z")],
    ),
    "date": (pa.date32(), [(date.min, "0001-01-01T00:00:00.000Z"), (-1, "1969-12-31T00:00:00.000Z")]),
    "float64": (pa.float64(), FLOATS),
    "float32": (pa.float32(), FLOATS),
    "bool": (pa.bool_(), [(True, "true"), (False, "false")]),
    "text": (pa.string(), [(text, json.dumps(text, ensure_ascii=False)) for text in TEXTS]),
    "interval": (
        pa.month_day_nano_interval(),
        [((-1, 2, -(2**63)), f"{{ months: -1, days: 2, nanoseconds: {-(2**63)}n }}")],
    ),
    "proto": (
        pa.struct([("__proto__", pa.struct([("x", pa.int8())]))]),
        [
            ({"__proto__": {"x": 1}}, "{ ['__proto__']: { x: 1 } }"),
            ({"__proto__": None}, "{ ['__proto__']: null }"),
        ],
    ),
    "nested": (
        pa.list_(pa.struct([("tags", pa.map_(pa.string(), pa.list_(pa.int32())))])),
        [
            ([None, {"tags": None}], "[ null, { tags: null } ]"),
            (
                [{"tags": [("a", None), ("b", [None, 1])]}],
                "[ { tags: Map(2) { 'a' => null, 'b' => [ null, 1 ] } } ]",
            ),
        ],
    ),
}


@pytest.fixture(scope="module")
def server():
    with Server(MODULE) as running:
        yield running


def exact(column: pa.Array) -> pa.Array:
    """Floats as their bits, since NaN is unequal to itself and -0 is equal to 0."""
    if not pa.types.is_floating(column.type):
        return column
    return column.view(pa.int64() if column.type == pa.float64() else pa.int32())


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("start", [0, 1, 3, 9])
def test_value_is_seen_and_returned_exactly(server, name, start):
    arrow_type, pairs = CASES[name]
    values, seen = zip(*([*pairs, (None, "null")] * 10), strict=True)
    column = pa.array(values, arrow_type)[start:-1]

    assert server.call(f"{name}_seen", column).to_pylist() == list(seen[start:-1])
    returned = server.call(f"{name}_same", column)
    returned.validate(full=True)
    assert exact(returned).equals(exact(column))


class Trailers(flight.ClientMiddlewareFactory):
    """Keeps the metadata that the server sends."""

    def __init__(self):
        self.received = {}

    def start_call(self, _info):
        received = self.received

        class Keeper(flight.ClientMiddleware):
            def received_headers(self, headers):
                received.update(headers)

        return Keeper()


@pytest.mark.parametrize("name", ["even", "even_later"])
def test_throw_names_the_row_and_the_authors_line(server, name, monkeypatch):
    lines = MODULE.read_text().splitlines()
    line = next(number for number, text in enumerate(lines, 1) if "throw new RangeError" in text)
    trailers = Trailers()

    with flight.connect(f"grpc://{server.address}", middleware=[trailers]) as client:
        monkeypatch.setattr(server, "client", client)
        with pytest.raises(flight.FlightError) as raised:
            server.call(name, pa.array([2, None, 5, 7], pa.int32()))

    assert f"{name} failed at row 2: RangeError: it is odd" in str(raised.value)
    assert f"hard-values.ts:{line}:" in str(raised.value)
    details = json.loads(trailers.received["flight-udf-error-bin"][0])
    assert (details["kind"], details["errorClass"], details["row"]) == ("function_error", "RangeError", 2)
    assert f"hard-values.ts:{line}:" in details["stack"].splitlines()[0]
    assert "row-loop" not in details["stack"]


def test_on_error_nulls_the_throwing_rows_alone(server):
    assert server.call("even_or_null", pa.array([1, 2, 3, 4], pa.int32())).to_pylist() == [None, 2, None, 4]


def test_misfit_names_the_function_the_row_and_the_path(server):
    with pytest.raises(
        flight.FlightInternalError, match=r"halves failed at row 1: result\[1\] is declared Int32"
    ):
        server.call("halves", pa.array([2, 3], pa.int32()))


def test_decimal_of_another_scale_is_converted_or_refused(server):
    narrower = pa.array([Decimal("1.50")], pa.decimal128(10, 2))
    assert server.call("decimal_seen", narrower).to_pylist() == ['"1.500000"']
    with pytest.raises(pa.ArrowInvalid, match=r"Decimal128\(38, 6\)"):
        server.call("decimal_seen", pa.array([Decimal("1.50")], pa.decimal128(38, 2)))
