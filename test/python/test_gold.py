"""Every column of Arrow's own integration files comes back equal through `v => v`."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pytest
from harness import ROOT, Server
from identities import exchange, exchange_batches, serve_identities

GOLD = ROOT.parent / "shared" / "arrow-gold"
FILES = sorted(GOLD.glob("*/*.stream"))
FORMS = ["batch", "row"]
UNSUPPORTED = {
    "list_view": "a ListView",
    "large_list_view": "a LargeListView",
    "run_end_encoded": "a RunEndEncoded",
}
WORDS = pa.dictionary(pa.int16(), pa.string())
OWN_FIELDS = {
    "text": pa.field("v", pa.string()),
    "words": pa.field("v", WORDS),
    "lists": pa.field("v", pa.dictionary(pa.int8(), pa.list_(WORDS))),
}


@dataclass
class Column:
    name: str
    field: pa.Field
    # Not arrays: pyarrow has no array class for two kinds of interval.
    batches: list[pa.RecordBatch]

    @property
    def refusal(self) -> str | None:
        return UNSUPPORTED.get(str(self.field.type).split("<")[0])


def columns_of(path: Path) -> list[Column]:
    reader = pa.ipc.open_stream(path.read_bytes())
    batches = list(reader)
    return [
        Column(f"{path.stem}_{index}", field, [batch.select([index]) for batch in batches])
        for index, field in enumerate(reader.schema)
    ]


@pytest.fixture(scope="module")
def server() -> Iterator[Server]:
    gold = {column.name: column.field for path in FILES for column in columns_of(path) if not column.refusal}
    with serve_identities(gold | OWN_FIELDS) as running:
        yield running


def has_dictionary(type_: pa.DataType) -> bool:
    return "dictionary<" in str(getattr(type_, "storage_type", type_))


def repeats_a_name(type_: pa.DataType) -> bool:
    return pa.types.is_struct(type_) and len(set(type_.names)) < type_.num_fields


def assert_echoed(server: Server, form: str, column: Column, **options: object) -> None:
    schema, replies = exchange_batches(
        server, f"{form}_{column.name}", pa.schema([column.field]), column.batches, **options
    )
    returned = schema.field(0)
    assert returned.equals(column.field), column.name
    assert (returned.metadata or {}) == (column.field.metadata or {}), column.name
    assert [batch.num_rows for batch in replies] == [batch.num_rows for batch in column.batches], column.name
    for got, sent in zip(replies, column.batches, strict=True):
        got.validate(full=is_fully_valid(sent))
        # Which keys stand for which values is no part of a column's value.
        if has_dictionary(column.field.type):
            assert got.to_pylist() == sent.to_pylist(), column.name
        else:
            assert got.equals(sent), column.name


def is_fully_valid(batch: pa.RecordBatch) -> bool:
    try:
        batch.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


@pytest.mark.skipif(not FILES, reason=f"Arrow's integration files are not in {GOLD}")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("path", FILES or [GOLD], ids=lambda path: path.stem)
def test_gold_file(server: Server, path: Path, form: str) -> None:
    compression = next((codec for codec in ("lz4", "zstd") if codec in path.stem), None)
    for column in columns_of(path):
        if column.refusal:
            with pytest.raises(pa.ArrowInvalid, match=f"{form}_text was sent {column.refusal} column"):
                exchange(server, f"{form}_text", pa.schema([column.field]), column.batches)
        elif form == "row" and repeats_a_name(column.field.type):
            with pytest.raises(pa.ArrowInvalid, match=f"row_{column.name}.*batch form"):
                assert_echoed(server, form, column)
        else:
            assert_echoed(server, form, column, compression=compression)


def own_column(name: str, arrays: list[pa.Array]) -> Column:
    schema = pa.schema([OWN_FIELDS[name]])
    return Column(name, OWN_FIELDS[name], [pa.record_batch([array], schema=schema) for array in arrays])


def encoded(keys: list[int | None], values: list[str | None]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(pa.array(keys, pa.int16()), pa.array(values, pa.string()))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("compression", [None, "zstd", "lz4"])
def test_dictionaries_are_replaced_and_extended(server: Server, form: str, compression: str | None) -> None:
    many = [f"word {index}" for index in range(9000)]
    arrays = [
        encoded([1, 0, None], ["a", "b"]),
        encoded([2, 0, 3], ["a", "b", "c", None]),
        encoded([0, 0], ["other"]),
        encoded([], ["other"]),
        encoded([7999, 5], many[:8000]),
        encoded([8000, 5, 7999], many[:8001]),
        encoded([8999, 8000, None, 0], many),
    ]
    assert_echoed(
        server, form, own_column("words", arrays), emit_dictionary_deltas=True, compression=compression
    )

    def lists(values: list[str]) -> pa.Array:
        items = pa.ListArray.from_arrays([0, 2, 3], encoded([1, 0, 1], values))
        return pa.DictionaryArray.from_arrays(pa.array([1, None, 0], pa.int8()), items)

    assert_echoed(
        server, form, own_column("lists", [lists(["a", "b"]), lists(["x", "y"])]), compression=compression
    )


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
def test_large_compressed_batches(server: Server, compression: str) -> None:
    texts = pa.array(
        [None if row % 11 == 0 else f"{row * 7919 % 10007:x}é" * (row % 9) for row in range(100_000)]
    )
    assert_echoed(server, "batch", own_column("text", [texts, texts[33:]]), compression=compression)


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
def test_the_size_limit_holds_after_decompression(server: Server, compression: str) -> None:
    column = own_column("text", [pa.repeat("x" * (1 << 20), 80)])
    with pytest.raises(pa.ArrowException, match="batch_text was sent more than .* after decompression"):
        assert_echoed(server, "batch", column, compression=compression)
