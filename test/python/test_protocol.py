"""The fixed wire protocol, with pyarrow as an independent client."""

import math
import re
import subprocess
import sys
import threading

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from harness import FIXTURES, ROOT, Server
from pyarrow import flight

INTS = pa.schema([("anything", pa.int32())])


@pytest.fixture(scope="module")
def server():
    with Server(FIXTURES / "gateway" / "basics.ts", args=["--workers", "2"]) as running:
        yield running


def ints(*values):
    return pa.record_batch([pa.array(values, pa.int32())], schema=INTS)


def no_columns(rows):
    return pa.record_batch([pa.nulls(rows)], names=["dropped"]).select([])


def pipelined(server, name, schema, batches):
    writer, reader = server.exchange(name)

    def write():
        writer.begin(schema)
        for batch in batches:
            writer.write_batch(batch)
        writer.done_writing()

    thread = threading.Thread(target=write)
    thread.start()
    replies = [chunk.data.column(0).to_pylist() for chunk in reader]
    thread.join()
    writer.close()
    return replies


def test_lists_and_describes(server):
    listed = {info.descriptor.path[0]: info for info in server.client.list_flights()}
    assert listed[b"the_pi"].total_records == 0
    assert listed[b"the_pi"].schema.field(0) == pa.field("pi", pa.float64(), nullable=False)
    assert listed[b"join_texts"].total_records == 2
    descriptor = flight.FlightDescriptor.for_path("add_one")
    info = server.client.get_flight_info(descriptor)
    assert (info.descriptor, info.total_records) == (descriptor, 1)
    assert info.schema.types == [pa.int32(), pa.int32()]
    assert info.schema == server.client.get_schema(descriptor).schema == listed[b"add_one"].schema
    assert info.schema.metadata[b"flight_udf.kind"] == b"scalar"
    assert info.schema.metadata[b"flight_udf.volatility"] == b"immutable"
    assert info.schema.metadata[b"flight_udf.description"] == b"Adds one."


def test_actions(server):
    assert [result.body.to_pybytes() for result in server.client.do_action("protocol_version")] == [b"\x02"]
    assert {"protocol_version", "flight_udf.watch"} <= {
        action.type for action in server.client.list_actions()
    }
    with pytest.raises(pa.ArrowInvalid, match="no action"):
        list(server.client.do_action("dance"))


def test_the_documented_example_runs(server):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "protocol.md").read_text(), re.DOTALL)[1]
    command = [sys.executable, "-c", example.replace("127.0.0.1:8815", server.address)]
    assert subprocess.check_output(command, text=True) == "[2, None, 4]\n"


def test_lock_step_with_empty_batches(server):
    table = server.call_batches("add_one", INTS, [ints(1, None), ints(), ints(3), ints()])
    assert [chunk.to_pylist() for chunk in table.column(0).chunks] == [[2, None], [], [4], []]


def test_pipelined(server):
    values = [list(range(start, start + start % 5)) for start in range(500)]
    replies = pipelined(server, "add_one", INTS, [ints(*batch) for batch in values])
    assert replies == [[value + 1 for value in batch] for batch in values]


def test_the_schema_comes_before_any_batch_and_alone(server):
    writer, reader = server.exchange("add_one")
    writer.begin(INTS)
    assert reader.schema.types == [pa.int32()]
    writer.done_writing()
    assert list(reader) == []
    writer.close()


def test_no_columns(server):
    table = server.call_batches("the_pi", pa.schema([]), [no_columns(3), no_columns(0)])
    assert [chunk.to_pylist() for chunk in table.column(0).chunks] == [[math.pi] * 3, []]


@pytest.mark.parametrize("rows", [2**24, 2**24 + 1, 2**40])
def test_too_many_rows_without_columns(server, rows):
    batch = pa.RecordBatch.from_struct_array(pa.Array.from_buffers(pa.struct([]), rows, [None]))
    with pytest.raises(pa.ArrowInvalid, match="(?s)resource exhausted.*the_pi"):
        server.call_batches("the_pi", pa.schema([]), [batch])


def test_sliced_input(server):
    numbers = pa.array([None if n % 3 == 0 else n for n in range(40)], pa.int32()).slice(11, 13)
    assert server.call("add_one", numbers) == pc.add(numbers, pa.scalar(1, pa.int32()))
    texts = pa.array(["a", None, "é", "", "bc", None, "d"]).slice(1, 5)
    assert server.call("shout", texts) == pc.utf8_upper(texts)


@pytest.mark.parametrize(
    "encoding",
    [pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int8(), pa.string())],
    ids=str,
)
def test_string_encodings(server, encoding):
    texts = pa.array(["é", None, "", "longer than twelve bytes 😀", "é"], encoding)
    assert server.call("shout", texts).to_pylist() == ["É", None, "", "LONGER THAN TWELVE BYTES 😀", "É"]


def test_replaced_dictionaries_follow_their_batches_across_workers(server):
    words = [[f"a{n // 3}", f"b{n // 3}"] for n in range(300)]
    columns = [pa.array(pair).dictionary_encode() for pair in words]
    batches = [pa.record_batch([column, column], names=["a", "b"]) for column in columns]
    replies = pipelined(server, "join_texts", batches[0].schema, batches)
    assert replies == [[word * 2 for word in pair] for pair in words]


def test_twenty_megabytes_each_way(server):
    texts = pa.array([f"{n:0999d}x" for n in range(21_000)])
    assert texts.nbytes > 20 * 2**20
    assert server.call("shout", texts) == pc.utf8_upper(texts)


def test_unknown_function(server):
    with pytest.raises(pa.ArrowKeyError, match="nowhere"):
        server.client.get_flight_info(flight.FlightDescriptor.for_path("nowhere"))
    with pytest.raises(pa.ArrowKeyError, match="nowhere"):
        server.call("nowhere", pa.array([1], pa.int32()))


@pytest.mark.parametrize("columns", [[pa.array([1])], [pa.array(["1"])], [pa.array([1], pa.int32())] * 2])
def test_wrong_arguments(server, columns):
    with pytest.raises(pa.ArrowInvalid, match="(?s)invalid argument.*add_one.*Int32"):
        server.call("add_one", *columns)


def test_a_200_kb_message_arrives_cut(server):
    with pytest.raises(flight.FlightServerError, match=r"long_throw.*Error: 😀+\.\.\. \(cut\)"):
        server.call("long_throw", pa.array([0], pa.int32()))
