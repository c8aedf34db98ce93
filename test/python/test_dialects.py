"""pyarrow sends what RisingWave and Databend send, and gets what they expect."""

import re
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from harness import Server
from identities import exchange, serve_identities
from pyarrow import flight

EXTENSION = b"ARROW:extension:name"
MONEY = pa.decimal128(10, 2)
JSON_TEXTS = ['{"a": [1, "é"]}', None, "null"]
DECLARED = {
    "money": pa.field("v", MONEY),
    "wide": pa.field("v", pa.decimal256(50, 10)),
    "json": pa.field("v", pa.json_()),
    "text": pa.field("v", pa.string()),
    "count": pa.field("v", pa.int32(), nullable=False),
    "moment": pa.field("v", pa.timestamp("ms", "UTC")),
    "orders": pa.field(
        "v", pa.list_(pa.field("item", pa.struct({"sku": pa.string(), "price": MONEY}), False))
    ),
    "prices": pa.field("v", pa.map_(pa.string(), MONEY)),
    "span": pa.field("v", pa.duration("s")),
}


def tagged(name: str, extension: str) -> pa.Field:
    return pa.field(name, pa.string(), metadata={EXTENSION: extension})


def extension_of(field: pa.Field) -> str | None:
    """pyarrow moves the name into the type if a peer's package has registered it."""
    name = (field.metadata or {}).get(EXTENSION)
    return name.decode() if name else getattr(field.type, "extension_name", None)


@pytest.fixture(scope="module")
def server() -> Iterator[Server]:
    with serve_identities(DECLARED) as running:
        yield running


def echo(server: Server, name: str, field: pa.Field, values: list) -> tuple[pa.Field, list]:
    """Also checks that the reply's field is the one that GetFlightInfo promised."""
    schema = pa.schema([field])
    info = server.client.get_flight_info(flight.FlightDescriptor.for_path(f"row_{name}"))
    reply = exchange(
        server, f"row_{name}", schema, [pa.record_batch([pa.array(values, field.type)], schema=schema)]
    )
    reply.validate(full=True)
    assert (info.total_records, info.schema.metadata[b"x-databend-udf-input-count"]) == (1, b"1")
    assert reply.schema.equals(pa.schema([info.schema.field(1)]))
    return reply.schema.field(0), reply.column(0).to_pylist()


def test_risingwave_decimals_are_text(server: Server) -> None:
    decimal = tagged("", "arrowudf.decimal")
    field, values = echo(server, "money@risingwave", decimal, ["-0.5", None, "99999999.99", "1.2300", "7"])
    assert extension_of(field) == "arrowudf.decimal"
    assert values == ["-0.50", None, "99999999.99", "1.23", "7.00"]
    assert echo(server, "wide@risingwave", decimal, ["-0.0000000051"])[1] == ["-0.0000000051"]
    for misfit in ("1.234", "100000000", "NaN", "Infinity", "", "."):
        with pytest.raises(
            pa.ArrowInvalid, match=r"row_money .* does not fit Decimal128\(10, 2\) exactly at row 1"
        ):
            echo(server, "money@risingwave", decimal, ["1", misfit])
    with pytest.raises(flight.FlightInternalError, match="more digits than RisingWave's 28 at row 0"):
        echo(server, "wide@risingwave", decimal, ["9" * 30])
    with pytest.raises(pa.ArrowInvalid, match="got Utf8"):
        echo(server, "money", decimal, ["1"])


def test_risingwave_json_nesting_and_nullability(server: Server) -> None:
    field, values = echo(server, "json@risingwave", tagged("", "arrowudf.json"), JSON_TEXTS)
    assert (extension_of(field), values) == ("arrowudf.json", JSON_TEXTS)

    order = pa.struct([pa.field("sku", pa.string()), tagged("price", "arrowudf.decimal")])
    orders = [[{"sku": "a", "price": "1.50"}, {"sku": None, "price": None}], None, []]
    field, values = echo(server, "orders@risingwave", pa.field("", pa.list_(order)), orders)
    assert (field.type, values) == (pa.list_(order), orders)
    assert extension_of(field.type.value_type.field("price")) == "arrowudf.decimal"

    prices = pa.field("", pa.map_(pa.string(), tagged("value", "arrowudf.decimal")))
    assert echo(server, "prices@risingwave", prices, [[("a", "2")]])[1] == [[("a", "2.00")]]

    assert echo(server, "count@risingwave", pa.field("", pa.int32()), [1])[0].nullable
    with pytest.raises(pa.ArrowInvalid, match="got NULL"):
        echo(server, "count@risingwave", pa.field("", pa.int32()), [None])


@pytest.mark.parametrize(("engine", "zone"), [("risingwave", "+00:00"), ("databend", None)])
def test_microseconds_are_never_rounded(server: Server, engine: str, zone: str | None) -> None:
    sent = pa.field("", pa.timestamp("us", zone))
    field, values = echo(server, f"moment@{engine}", sent, [-1000])
    assert (field.type, values[0].replace(tzinfo=None)) == (
        sent.type,
        datetime(1969, 12, 31, 23, 59, 59, 999_000),
    )
    with pytest.raises(pa.ArrowInvalid, match=r"does not fit Timestamp\(ms"):
        echo(server, f"moment@{engine}", sent, [1001])


def test_databend_variant_is_binary_text(server: Server) -> None:
    variant = pa.field("arg1", pa.large_binary(), metadata={"Extension": "Variant"})
    texts = [text and text.encode() for text in JSON_TEXTS]
    field, values = echo(server, "json@databend", variant, texts)
    assert (field.type, field.metadata, values) == (variant.type, variant.metadata, texts)
    with pytest.raises(pa.ArrowInvalid, match="not UTF-8 at row 0"):
        echo(server, "json@databend", variant, [b"\xff"])


def test_databend_encodings_and_nullability(server: Server) -> None:
    texts = ["a", None, "longer than twelve bytes"]
    field, values = echo(server, "text@databend", pa.field("arg1", pa.string_view()), texts)
    assert (field.type, field.nullable, values) == (pa.large_string(), True, texts)
    assert not echo(server, "count@databend", pa.field("arg1", pa.int32(), False), [1])[0].nullable

    amounts = [Decimal("-0.50"), None]
    for sent in (pa.decimal64(10, 2), MONEY, pa.decimal256(10, 2)):
        field, values = echo(server, "money@databend", pa.field("arg1", sent), amounts)
        assert (field.type, values) == (MONEY, amounts)
    with pytest.raises(pa.ArrowInvalid, match=re.escape("AS DECIMAL(10, 2)")):
        echo(server, "money@databend", pa.field("arg1", pa.decimal128(12, 4)), amounts)

    tuples = pa.large_list(pa.struct({"1": pa.string_view(), "2": pa.decimal64(10, 2)}))
    field, values = echo(
        server, "orders@databend", pa.field("arg1", tuples), [[{"1": "a", "2": amounts[0]}], None]
    )
    assert pa.types.is_large_list(field.type) and not field.type.value_field.nullable
    assert values == [[{"sku": "a", "price": amounts[0]}], None]


@pytest.mark.parametrize("engine", ["RisingWave", "Databend"])
def test_a_type_that_the_engine_lacks_is_refused_by_name(server: Server, engine: str) -> None:
    with pytest.raises(
        pa.ArrowInvalid, match=rf"row_span cannot be called from {engine}.*Duration\(s\).*argument 1"
    ):
        server.client.get_flight_info(flight.FlightDescriptor.for_path(f"row_span@{engine.lower()}"))
