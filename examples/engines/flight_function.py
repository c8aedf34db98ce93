"""A flight-udf function as a Python function of Arrow arrays."""

import pyarrow as pa
from pyarrow import flight


class FlightFunction:
    def __init__(self, client: flight.FlightClient, name: str) -> None:
        schema = client.get_schema(flight.FlightDescriptor.for_path(name)).schema
        *arg_fields, self.result_field = schema
        self.name = name
        self.arg_schema = pa.schema(arg_fields)
        self.volatility = schema.metadata[b"flight_udf.volatility"].decode()
        self._client = client
        # Naming the version keeps a deployment from changing the function in mid-query.
        self._descriptor = flight.FlightDescriptor.for_path(name, schema.metadata[b"flight_udf.version"])

    def call(self, *columns: pa.Array | pa.ChunkedArray) -> pa.Array:
        table = pa.table(list(columns), names=self.arg_schema.names)
        writer, reader = self._client.do_exchange(self._descriptor)
        with writer:
            writer.begin(table.schema)
            replies = []
            for batch in table.to_batches():
                writer.write_batch(batch)
                replies.append(reader.read_chunk().data.column(0))
            writer.done_writing()
        return pa.chunked_array(replies, self.result_field.type).combine_chunks()
