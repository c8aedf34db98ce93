"""A plain caller gets every conversion that cannot change a value, and no other."""

import base64
import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest
from harness import Server
from identities import exchange, serve_identities

TEXTS = ["", None, "\ufeffé", "twelve bytes", "thirteen byte", "a long text, with 😀 in it " * 9, "\0"]
BYTES = [None if text is None else text.encode() + b"\xff" for text in TEXTS]
STRINGS = [pa.string(), pa.large_string(), pa.string_view()]
BINARIES = [pa.binary(), pa.large_binary(), pa.binary_view()]
INTEGERS = [pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64()]
WORDS = pa.dictionary(pa.int8(), pa.string())
POINT = pa.struct({"x": pa.int64(), "tag": pa.string()})
MOMENT = datetime(1969, 7, 20, 20, 17, 40)


def ends(type_: pa.DataType) -> list[int | None]:
    signed = pa.types.is_signed_integer(type_)
    return [-(1 << (type_.bit_width - 1)) if signed else 0, None, (1 << (type_.bit_width - signed)) - 1]


def holds(wide: pa.DataType, narrow: pa.DataType) -> bool:
    return ends(wide)[0] <= ends(narrow)[0] and ends(wide)[2] >= ends(narrow)[2]


def union(member: pa.DataType) -> pa.Array:
    ids, offsets = pa.array([0, 1, 0], pa.int8()), pa.array([0, 0, 1], pa.int32())
    return pa.UnionArray.from_dense(ids, offsets, [pa.array([1, None], member), pa.array(["a"])], ["n", "s"])


def case(values: list, given: pa.DataType, declared: pa.DataType) -> tuple[pa.Array, pa.DataType]:
    return pa.array(values, given), declared


PASSING = [
    *[case(TEXTS, given, declared) for given in [*STRINGS, WORDS] for declared in [*STRINGS, WORDS]],
    *[case(BYTES, given, declared) for given in BINARIES for declared in BINARIES],
    *[case([b"ab", None, b"cd"], pa.binary(2), declared) for declared in BINARIES],
    *[
        case(ends(given), given, declared)
        for given in INTEGERS
        for declared in INTEGERS
        if holds(declared, given)
    ],
    *[case([None, None], pa.null(), declared) for declared in (pa.int32(), pa.string_view(), WORDS, POINT)],
    *[
        case([None], pa.null(), declared)
        for declared in (pa.list_(POINT, 2), union(pa.int8()).type, pa.bool_())
    ],
    case(ends(pa.int8()), pa.int8(), pa.float16()),
    case(ends(pa.uint16()), pa.uint16(), pa.float32()),
    case(ends(pa.uint32()), pa.uint32(), pa.float64()),
    case(ends(pa.int32()), pa.int32(), pa.decimal128(12, 2)),
    case(ends(pa.uint64()), pa.uint64(), pa.decimal128(20, 0)),
    case([0.1, None, float("-inf")], pa.float32(), pa.float64()),
    case([0.1, None, 6e-8, 65504.0], pa.float16(), pa.float32()),
    case([Decimal("-999.99"), None, Decimal("0.01")], pa.decimal32(5, 2), pa.decimal256(50, 2)),
    case([Decimal("-999.99"), None, Decimal("0.01")], pa.decimal128(5, 2), pa.decimal64(5, 2)),
    case([Decimal("-999.99"), None, Decimal("0.01")], pa.decimal128(5, 2), pa.decimal128(38, 30)),
    case([date(1, 1, 1), None, date(2024, 2, 29)], pa.date32(), pa.date64()),
    case([time(23, 59, 59), None], pa.time32("s"), pa.time64("ns")),
    case([timedelta(seconds=-5), None], pa.duration("s"), pa.duration("us")),
    case([MOMENT, None], pa.timestamp("s"), pa.timestamp("us")),
    case([MOMENT, None], pa.timestamp("ms", "+02:00"), pa.timestamp("ms", "UTC")),
    case([[1, None], None, []], pa.large_list(pa.field("element", pa.int16())), pa.list_(pa.int64())),
    case([[1, 2], None, [3, 4]], pa.list_(pa.int32(), 2), pa.large_list(pa.field("item", pa.int32(), False))),
    case([TEXTS, None], pa.list_(WORDS), pa.list_(pa.string_view())),
    case([{"x": 1, "tag": "a"}, None], pa.struct({"x": pa.int8(), "tag": pa.string_view()}), POINT),
    case(
        [{"x": 1, "tag": "a"}, None, {"x": 1, "tag": "a"}, {"x": 1}], POINT, pa.dictionary(pa.uint64(), POINT)
    ),
    case(
        [[("a", 1), ("b", None)], None],
        pa.map_(pa.large_string(), pa.int8()),
        pa.map_(pa.string(), pa.int64()),
    ),
    case(TEXTS, WORDS, pa.dictionary(pa.int64(), pa.large_string())),
    (union(pa.int8()), union(pa.int64()).type),
]

REFUSED = [
    *[(given, declared) for given in INTEGERS for declared in INTEGERS if not holds(declared, given)],
    (pa.int32(), pa.string()),
    (pa.string(), pa.int32()),
    (pa.string(), pa.binary()),
    (pa.binary(), pa.string()),
    (pa.binary(), pa.binary(2)),
    (pa.bool_(), pa.int32()),
    (pa.int32(), pa.float32()),
    (pa.int64(), pa.float64()),
    (pa.float64(), pa.float32()),
    (pa.float32(), pa.int64()),
    (pa.int32(), pa.decimal128(11, 2)),
    (pa.decimal128(10, 2), pa.decimal128(10, 3)),
    (pa.decimal128(10, 2), pa.decimal128(20, 1)),
    (pa.decimal128(5, 0), pa.int64()),
    (pa.date64(), pa.date32()),
    (pa.date32(), pa.timestamp("us")),
    (pa.timestamp("ns"), pa.timestamp("us")),
    (pa.timestamp("ms"), pa.timestamp("ms", "UTC")),
    (pa.list_(pa.int64()), pa.list_(pa.int32())),
    (pa.list_(pa.int32()), pa.list_(pa.int32(), 2)),
    (pa.struct({"y": pa.int64(), "tag": pa.string()}), POINT),
    (pa.struct({"x": pa.int64()}), POINT),
    (pa.dictionary(pa.int8(), pa.int64()), pa.int32()),
]

FITTING_SCALARS = [
    case([41], pa.int64(), pa.int32()),
    case([255], pa.int64(), pa.uint8()),
    case([1 << 53], pa.int64(), pa.float64()),
    case([41], pa.int64(), pa.decimal128(5, 2)),
    case([2.0], pa.float64(), pa.int32()),
    case([1.5], pa.float64(), pa.float32()),
    case([Decimal("1.500")], pa.decimal128(20, 3), pa.decimal128(5, 2)),
    case([None], pa.int64(), pa.int32()),
    case([MOMENT], pa.timestamp("ns"), pa.timestamp("s")),
    case([[1, 2]], pa.list_(pa.int64()), pa.list_(pa.int32(), 2)),
    case([b"ab"], pa.binary(), pa.binary(2)),
    case(["a"], WORDS, pa.string()),
]

MISFIT_SCALARS = [
    case([1 << 31], pa.int64(), pa.int32()),
    case([-1], pa.int64(), pa.uint8()),
    case([(1 << 53) + 1], pa.int64(), pa.float64()),
    case([1000], pa.int64(), pa.decimal128(5, 2)),
    case([1.5], pa.float64(), pa.int32()),
    case([float("nan")], pa.float64(), pa.int32()),
    case([0.1], pa.float64(), pa.float32()),
    case([1.234], pa.float64(), pa.decimal128(5, 2)),
    case([1], pa.timestamp("ns"), pa.timestamp("s")),
    case([[1]], pa.list_(pa.int64()), pa.list_(pa.int32(), 2)),
    case([41], pa.int64(), pa.string()),
]

DECLARED = list({str(to): to for _, to in [*PASSING, *REFUSED, *FITTING_SCALARS, *MISFIT_SCALARS]}.values())


def function_for(declared: pa.DataType) -> str:
    return f"batch_{[str(type_) for type_ in DECLARED].index(str(declared))}"


def describe(value: pa.Array | pa.DataType) -> str:
    return str(value.type if isinstance(value, pa.Array) else value)


@pytest.fixture(scope="module")
def server() -> Iterator[Server]:
    with serve_identities(
        {str(index): pa.field("v", type_) for index, type_ in enumerate(DECLARED)}
    ) as running:
        yield running


def call_with_scalar(server: Server, scalar: pa.Array, declared: pa.DataType) -> list:
    batch, sink = pa.record_batch({"0": scalar}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    schema = pa.schema([], metadata={"flight_udf.scalars": base64.b64encode(sink.getvalue())})
    three_rows = pa.record_batch({"unused": [1, 2, 3]}).select([])
    return exchange(server, function_for(declared), schema, [three_rows]).column(0).to_pylist()


@pytest.mark.parametrize(("given", "declared"), PASSING, ids=describe)
def test_passes_unchanged(server: Server, given: pa.Array, declared: pa.DataType) -> None:
    batch = pa.record_batch({"any name": given})
    reply = exchange(server, function_for(declared), batch.schema, [batch, batch.slice(1)]).column(0)
    reply.validate(full=True)
    assert reply.type == declared
    assert reply.to_pylist() == given.to_pylist() + given.to_pylist()[1:]


@pytest.mark.parametrize(("given", "declared"), REFUSED, ids=describe)
def test_is_refused_before_any_batch(server: Server, given: pa.DataType, declared: pa.DataType) -> None:
    name = function_for(declared)
    with pytest.raises(
        pa.ArrowInvalid, match=rf"{name}\(v: .*\) -> .* got .* for argument 1 \(v\); cast it to "
    ):
        exchange(server, name, pa.schema({"x": given}), [])


def test_a_refusal_gives_the_signature_and_the_cast(server: Server) -> None:
    name = function_for(pa.int32())
    message = (
        f"{name}(v: Int32) -> Int32 got Int64 for argument 1 (v); cast it to Int32, as in CAST(... AS INT)"
    )
    with pytest.raises(pa.ArrowInvalid, match=re.escape(message)):
        server.call(name, pa.array([1]))
    with pytest.raises(pa.ArrowInvalid, match="takes 1 argument, got 2"):
        server.call(name, pa.array([1]), pa.array([1]))


def test_a_finer_unit_that_overflows_is_an_error(server: Server) -> None:
    with pytest.raises(pa.ArrowInvalid, match=r"does not fit Timestamp\(us\) exactly at row 1"):
        server.call(function_for(pa.timestamp("us")), pa.array([0, 1 << 60], pa.timestamp("s")))


@pytest.mark.parametrize(("scalar", "declared"), FITTING_SCALARS, ids=describe)
def test_a_scalar_that_fits(server: Server, scalar: pa.Array, declared: pa.DataType) -> None:
    assert call_with_scalar(server, scalar, declared) == scalar.to_pylist() * 3


def test_a_float_counts_as_its_shortest_spelling_for_a_decimal(server: Server) -> None:
    assert call_with_scalar(server, pa.array([0.1]), pa.decimal128(5, 2)) == [Decimal("0.10")] * 3
    assert call_with_scalar(server, pa.array([Decimal("0.10")]), pa.float64()) == [0.1] * 3


@pytest.mark.parametrize(("scalar", "declared"), MISFIT_SCALARS, ids=describe)
def test_a_scalar_that_does_not_fit(server: Server, scalar: pa.Array, declared: pa.DataType) -> None:
    with pytest.raises(pa.ArrowInvalid, match="cast it to"):
        call_with_scalar(server, scalar, declared)
