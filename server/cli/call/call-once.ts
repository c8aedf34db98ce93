import {
  Message,
  RecordBatch,
  RecordBatchReader,
  RecordBatchStreamWriter,
  Schema,
  Struct,
  makeData,
} from 'apache-arrow';
import type { Data, DataType, Field } from 'apache-arrow';
import { fieldTypeName } from '../../columns/types/type-name.js';
import type { FlightClient } from '../../flight/client.js';
import type { FlightData } from '../../flight/proto.js';
import { buildColumn, readColumn } from '../../sdk/columns.js';
import { parseArgument } from './parse-value.js';

const PREFIX_BYTES = 8;

/** Cuts an IPC stream into the messages that Flight carries. */
function toMessages(stream: Buffer): FlightData[] {
  const messages: FlightData[] = [];
  for (let at = 0; at < stream.length && stream.readInt32LE(at + 4) > 0;) {
    const bodyAt = at + PREFIX_BYTES + stream.readInt32LE(at + 4);
    const dataHeader = stream.subarray(at + PREFIX_BYTES, bodyAt);
    at = bodyAt + Message.decode(dataHeader).bodyLength;
    messages.push({ dataHeader, dataBody: stream.subarray(bodyAt, at) });
  }
  return messages;
}

function toStream(messages: readonly FlightData[]): Uint8Array {
  const parts = messages.flatMap(({ dataHeader, dataBody }) => {
    const header = Buffer.alloc(PREFIX_BYTES + Math.ceil(dataHeader.length / 8) * 8);
    header.writeInt32LE(-1, 0);
    header.writeInt32LE(header.length - PREFIX_BYTES, 4);
    header.set(dataHeader, PREFIX_BYTES);
    return [header, dataBody];
  });
  return new Uint8Array(Buffer.concat(parts));
}

function encodeRow(fields: Field<DataType>[], children: Data[]): FlightData[] {
  const batch = new RecordBatch(
    new Schema(fields),
    makeData({ type: new Struct(fields), length: 1, children }),
  );
  return toMessages(Buffer.from(RecordBatchStreamWriter.writeAll([batch]).toUint8Array(true)));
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
  const result = RecordBatchReader.from(toStream(replies)).readAll().at(0)?.getChildAt<DataType>(0);
  if (result?.length !== 1) throw new Error(`${name} answered one row with ${result?.length ?? 0}`);
  return { type: result.type, value: readColumn(result)[0] };
}
