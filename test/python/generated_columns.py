"""Random Arrow columns of any supported type, built by pyarrow alone.

A column is built, and compared, in its *raw* type, in which every number, date and time is a fixed-size
binary. That keeps every bit, -0.0 and NaN included, and reaches values that Python's own types cannot hold.
"""

import ctypes
import itertools
import math
import struct
from random import Random

import pyarrow as pa

types = pa.types
UNITS_IN_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# As far from 1970 as a JavaScript Date reaches.
MOST_DAYS = 10**8
CHARACTERS = 'ab \0"\\é\ufeff\uffff中😀'
# A view holds up to 12 bytes inline.
LENGTHS = [0, 1, 3, 11, 12, 13, 40, 300]


def type_from_format(format_: bytes) -> pa.DataType:
    """A type that pyarrow has no constructor for, by its format string in the C data interface."""
    exported = (ctypes.c_char_p * 9)()
    pa.int32()._export_to_c(ctypes.addressof(exported))
    exported[0] = format_
    return pa.DataType._import_from_c(ctypes.addressof(exported))


INTEGERS = [pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64()]
STRINGS = [pa.string(), pa.large_string(), pa.string_view()]
BINARIES = [pa.binary(), pa.large_binary(), pa.binary_view()]
LEAVES = [
    *[pa.null(), pa.bool_(), *INTEGERS, pa.float16(), pa.float32(), pa.float64()],
    *[
        pa.decimal32(9, 2),
        pa.decimal64(18, 0),
        pa.decimal128(38, 10),
        pa.decimal128(5, -3),
        pa.decimal256(76, 40),
    ],
    *[*STRINGS, *BINARIES, pa.binary(1), pa.binary(19)],
    *[pa.date32(), pa.date64(), pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns")],
    *[pa.timestamp(unit, zone) for unit in UNITS_IN_A_SECOND for zone in (None, "Asia/Kathmandu")],
    *[pa.duration(unit) for unit in UNITS_IN_A_SECOND],
    *[type_from_format(b"tiM"), type_from_format(b"tiD"), pa.month_day_nano_interval()],
]

# Each makes a type around one field.
CONTAINERS = {
    "list": pa.list_,
    "large_list": pa.large_list,
    "fixed_size_list": lambda field: pa.list_(field, 3),
    "struct": lambda field: pa.struct([field, pa.field("other", pa.string())]),
    "map": lambda field: pa.map_(pa.string(), field.with_name("value")),
    "dense_union": lambda field: pa.dense_union([field, pa.field("other", pa.bool_())], [7, 2]),
    "sparse_union": lambda field: pa.sparse_union([field, pa.field("other", pa.bool_())], [7, 2]),
    "dictionary": lambda field: pa.dictionary(pa.int16(), field.type),
}


def nested_type(random: Random, depth: int) -> pa.DataType:
    if depth == 0:
        return random.choice(LEAVES)
    inner = nested_type(random, depth - 1)
    # Arrow has no dictionary whose values are themselves a dictionary.
    kinds = [kind for kind in CONTAINERS if not (kind == "dictionary" and types.is_dictionary(inner))]
    holds_nulls = types.is_null(inner) or types.is_union(inner) or types.is_dictionary(inner)
    field = pa.field("item", inner, nullable=holds_nulls or random.random() < 0.7)
    return CONTAINERS[random.choice(kinds)](field)


def is_raw_already(type_: pa.DataType) -> bool:
    return type_ in [pa.null(), pa.bool_(), *STRINGS, *BINARIES]


def raw_type(type_: pa.DataType) -> pa.DataType:
    if types.is_dictionary(type_):
        return pa.dictionary(type_.index_type, raw_type(type_.value_type))
    fields = [type_.field(index) for index in range(type_.num_fields)]
    fields = [field.with_type(raw_type(field.type)) for field in fields]
    if types.is_map(type_):
        return pa.map_(*fields[0].type)
    if types.is_list(type_):
        return pa.list_(fields[0])
    if types.is_large_list(type_):
        return pa.large_list(fields[0])
    if types.is_fixed_size_list(type_):
        return pa.list_(fields[0], type_.list_size)
    if types.is_struct(type_):
        return pa.struct(fields)
    if types.is_union(type_):
        return pa.union(fields, type_.mode, type_.type_codes)
    return type_ if is_raw_already(type_) else pa.binary(type_.byte_width)


def retyped(batch: pa.RecordBatch, type_: pa.DataType) -> pa.RecordBatch:
    """The same buffers and offsets, as a batch of one column of another type."""

    class Exporter:
        def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]:
            return pa.schema({"v": type_}).__arrow_c_schema__(), batch.__arrow_c_array__()[1]

    return pa.record_batch(Exporter())


def integer_range(type_: pa.DataType) -> tuple[int, int, int] | None:
    """The least value, the greatest and the step, unless every bit pattern is a value in the row form."""
    if types.is_decimal(type_):
        return 1 - 10**type_.precision, 10**type_.precision - 1, 1
    if types.is_time(type_):
        return 0, 86_400 * UNITS_IN_A_SECOND[type_.unit] - 1, 1
    if types.is_date(type_):
        day = 86_400_000 if types.is_date64(type_) else 1
        return -MOST_DAYS * day, MOST_DAYS * day, day
    if types.is_timestamp(type_) and type_.unit in ("s", "ms"):
        most = MOST_DAYS * 86_400 * UNITS_IN_A_SECOND[type_.unit]
        return -most, most, 1
    return None


def raw_value(random: Random, type_: pa.DataType) -> object:
    """Half of the fixed-width values are at an edge of their type."""
    if types.is_boolean(type_):
        return random.random() < 0.5
    if type_ in STRINGS:
        return "".join(random.choices(random.choice(["abc", CHARACTERS]), k=random.choice(LENGTHS)))
    if type_ in BINARIES:
        return random.randbytes(random.choice(LENGTHS))

    width = type_.byte_width
    if types.is_floating(type_):
        code = {2: "<e", 4: "<f", 8: "<d"}[width]
        [drawn] = struct.unpack(code, random.randbytes(width))
        # JavaScript has only one NaN.
        drawn = math.nan if math.isnan(drawn) else drawn
        return struct.pack(code, random.choice([drawn] * 5 + [0.0, -0.0, math.inf, -math.inf, math.nan]))
    half = 1 << (8 * width - 1)
    least, greatest, step = integer_range(type_) or (-half, half - 1, 1)
    edges = [least, greatest, 0, max(least, -step)]
    value = random.choice(edges + [random.randrange(least, greatest + 1, step)] * len(edges))
    return value.to_bytes(width, "little", signed=True)


def raw_column(random: Random, type_: pa.DataType, rows: int, null_share: float) -> pa.Array:
    """A column of `raw_type(type_)`. A NULL list or struct has values beneath it, which must not come out."""
    raw = raw_type(type_)
    nulls = [random.random() < null_share for _ in range(rows)]
    validity = pa.array([not null for null in nulls], pa.bool_()).buffers()[1] if any(nulls) else None

    def child(field: pa.Field, length: int) -> pa.Array:
        share = random.choice([0, 0.3]) if field.nullable else 0
        return raw_column(random, field.type, length, share)

    def assemble(*buffers: pa.Buffer | None, children: list[pa.Array]) -> pa.Array:
        return pa.Array.from_buffers(raw, rows, list(buffers), children=children)

    def buffer_of(numbers: list[int], of: pa.DataType) -> pa.Buffer:
        return pa.array(numbers, of).buffers()[1]

    if types.is_null(type_):
        return pa.nulls(rows)
    if types.is_dictionary(type_):
        values = child(pa.field("values", type_.value_type), random.randint(1, 9))
        keys = [None if null else random.randrange(len(values)) for null in nulls]
        return pa.DictionaryArray.from_arrays(pa.array(keys, type_.index_type), values)
    if types.is_struct(type_):
        return assemble(validity, children=[child(field, rows) for field in type_])
    if types.is_fixed_size_list(type_):
        return assemble(validity, children=[child(type_.value_field, rows * type_.list_size)])
    if types.is_union(type_):
        codes = random.choices(type_.type_codes, k=rows)
        buffers = [None, buffer_of(codes, pa.int8())]
        if type_.mode == "dense":
            buffers.append(buffer_of([codes[:row].count(code) for row, code in enumerate(codes)], pa.int32()))
        return assemble(*buffers, children=[child(field, rows) for field in type_])
    if types.is_nested(type_):
        offsets = list(itertools.accumulate(random.choices([0, 1, 2, 5], k=rows + 1)))
        count = offsets[-1]
        if types.is_map(type_):
            # Keys are distinct, as they must be in a JavaScript Map.
            keys = pa.array([f"key {index}" for index in range(count)], type_.key_type)
            members = [keys, child(type_.item_field, count)]
            items = pa.StructArray.from_arrays(members, fields=list(raw.field(0).type))
        else:
            items = child(type_.value_field, count)
        offset_type = pa.int64() if types.is_large_list(type_) else pa.int32()
        return assemble(validity, buffer_of(offsets, offset_type), children=[items])
    return pa.array([None if null else raw_value(random, type_) for null in nulls], raw)


def random_batches(random: Random, type_: pa.DataType) -> list[tuple[pa.RecordBatch, pa.RecordBatch]]:
    """Pairs of a batch and its raw form.

    They have no, some and only NULLs. Some are empty, and some are slices that begin inside a bitmap's byte.
    """
    shapes = [(0, 0), (1, 0), (64, 0), (9, 1), (131, 0.3)]
    raws = [pa.record_batch({"v": raw_column(random, type_, *shape)}) for shape in shapes]
    pairs = [(retyped(raw, type_), raw) for raw in raws]
    slices = [slice(3, 70), slice(8, 9), slice(50, 50), slice(127, None)]
    return pairs + [tuple(batch[rows] for batch in pairs[-1]) for rows in slices]
