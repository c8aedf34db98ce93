"""Columns of every supported type, as pyarrow writes and reads them, come back equal through `v => v`."""

import os
from collections.abc import Iterator
from random import Random

import pyarrow as pa
import pytest
from generated_columns import CONTAINERS, INTEGERS, LEAVES, nested_type, random_batches, raw_type, retyped
from harness import Server
from identities import exchange, exchange_batches, serve_identities

# Another seed gives other values and other nested types.
SEED = os.environ.get("SEED", "1")
TYPES = [
    *LEAVES,
    *[pa.dictionary(keys, pa.string()) for keys in INTEGERS],
    *[around(pa.field("item", pa.int64())) for around in CONTAINERS.values()],
    *[nested_type(Random(f"{SEED} {index}"), depth=1 + index % 3) for index in range(90)],
]


@pytest.fixture(scope="module")
def server() -> Iterator[Server]:
    with serve_identities({str(index): pa.field("v", type_) for index, type_ in enumerate(TYPES)}) as running:
        yield running


@pytest.mark.parametrize("form", ["batch", "row"])
@pytest.mark.parametrize("index", range(len(TYPES)), ids=lambda index: str(TYPES[index]))
def test_a_column_comes_back_equal(server: Server, index: int, form: str) -> None:
    type_, random = TYPES[index], Random(f"{SEED} {index}")
    schema = pa.schema({"v": type_})
    for compression in [None, "lz4", "zstd"]:
        batches, originals = zip(*random_batches(random, type_), strict=True)
        for batch in batches:
            batch.validate(full=True)

        reply_schema, replies = exchange_batches(
            server, f"{form}_{index}", schema, batches, compression=compression
        )

        assert reply_schema.types == [type_]
        for reply, original in zip(replies, originals, strict=True):
            reply.validate(full=True)
            returned = retyped(reply, raw_type(type_))
            assert returned.to_pylist() == original.to_pylist(), compression
            # This also tells a union's members apart, but it would compare a dictionary's keys.
            assert "dictionary<" in str(type_) or returned.equals(original), compression


@pytest.mark.parametrize(
    ("type_", "name"),
    [
        (pa.list_view(pa.int8()), "ListView"),
        (pa.large_list_view(pa.int8()), "LargeListView"),
        (pa.run_end_encoded(pa.int32(), pa.int8()), "RunEndEncoded"),
    ],
)
def test_the_other_types_are_refused_by_name(server: Server, type_: pa.DataType, name: str) -> None:
    batch = pa.record_batch({"v": pa.nulls(2, type_)})
    with pytest.raises(pa.ArrowInvalid, match=f"batch_0 was sent a {name} column"):
        exchange(server, "batch_0", batch.schema, [batch])
