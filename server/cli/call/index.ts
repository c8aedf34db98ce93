// Calling a function on one row from the command line: its arguments from text, and its result to text.
// This folder loads apache-arrow, so import it only when a call is made.
import {
  RecordBatch,
  RecordBatchReader,
  RecordBatchStreamWriter,
  Schema,
  Struct,
  makeData,
} from 'apache-arrow';
import type { Data, DataType, Field } from 'apache-arrow';
import { fieldTypeName } from '../../columns/index.js';
import { encapsulate, splitStream, type FlightData, type Sendable } from '../../protocol/index.js';
import type { FlightClient } from '../../remote/index.js';
import { buildColumn, readColumn } from '../../sdk/index.js';
import { parseArgument } from './parse-value.js';

export { formatJson, formatText } from './format-value.js';

function encodeRow(fields: Field<DataType>[], children: Data[]): Sendable<FlightData>[] {
  const batch = new RecordBatch(
    new Schema(fields),
    makeData({ type: new Struct(fields), length: 1, children }),
  );
  const stream = Buffer.from(RecordBatchStreamWriter.writeAll([batch]).toUint8Array(true));
  return [...splitStream(stream)].map(({ header, body }) => ({ dataHeader: header, dataBody: body }));
}

function toIpcStream(messages: readonly FlightData[]): Uint8Array {
  const parts = messages.flatMap(({ dataHeader, dataBody }) => [encapsulate(dataHeader), dataBody]);
  return new Uint8Array(Buffer.concat(parts));
}

/** Calls a function on one row of arguments, given as text. */
export async function callOnce(
  client: FlightClient,
  name: string,
  args: readonly string[],
  { jsonArgs = false }: { jsonArgs?: boolean },
): Promise<{ type: DataType; value: unknown }> {
  const { schema } = RecordBatchReader.from((await client.getFlightInfo([name])).schema).open();
  const fields = schema.fields.slice(0, -1) as Field<DataType>[];
  if (args.length !== fields.length) {
    const declared = fields.map((field) => `${field.name}: ${fieldTypeName(field)}`).join(', ');
    const count = `${fields.length} argument${fields.length === 1 ? '' : 's'}`;
    throw new Error(`${name}(${declared}) takes ${count}, got ${args.length}`);
  }
  const columns = fields.map((field, index) => {
    try {
      return buildColumn(field, [parseArgument(field.type, args[index], jsonArgs) as never]).data[0];
    } catch (error) {
      const place = `argument ${index + 1} of ${name} (${field.name}: ${fieldTypeName(field)})`;
      throw new Error(`${place}: ${(error as Error).message}`, { cause: error });
    }
  });

  const version = schema.metadata.get('flight_udf.version');
  const replies = await client.exchange(
    version === undefined ? [name] : [name, version],
    encodeRow(fields, columns),
  );
  const result = RecordBatchReader.from(toIpcStream(replies)).readAll().at(0)?.getChildAt<DataType>(0);
  if (result?.length !== 1) throw new Error(`${name} answered one row with ${result?.length ?? 0}`);
  return { type: result.type, value: readColumn(result)[0] };
}
