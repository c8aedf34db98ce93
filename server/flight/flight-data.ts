// FlightData on the path of a batch, where its body must be neither joined nor copied twice.
import protobuf from 'protobufjs';
import type { ReplyMessage } from '../pool/job.js';
import { ServiceError } from '../pool/service-error.js';
import { PREFIX_BYTES, type GrpcMessage } from './grpc-messages.js';
import { flightData, type FlightData } from './proto.js';
import { takeBuffer } from './reply-buffers.js';

export interface IncomingData extends Omit<FlightData, 'dataBody'> {
  readonly body: readonly Uint8Array[];
  readonly bodyLength: number;
}

// The field numbers of proto/flight.proto, with the wire type of bytes.
const Tag = { header: (2 << 3) | 2, appMetadata: (3 << 3) | 2, body: (1000 << 3) | 2 };
/** Three tags and lengths at their longest. */
const MAX_FIELD_BYTES = 3 * (2 + 5);

/** Every known writer puts the body last, and the fields before it then fit in the first piece. */
function splitAtBody({ pieces, length }: GrpcMessage): IncomingData | undefined {
  const [first, ...rest] = pieces;
  try {
    const reader = protobuf.Reader.create(first);
    for (let fieldAt = 0; ; fieldAt = reader.pos) {
      const tag = reader.uint32();
      if ((tag & 7) !== 2) return undefined;
      const size = reader.uint32();
      if (tag !== Tag.body) reader.skip(size);
      else if (reader.pos + size !== length) return undefined;
      else {
        const { flightDescriptor, dataHeader, appMetadata } = flightData.decode(first.subarray(0, fieldAt));
        return {
          flightDescriptor,
          dataHeader,
          appMetadata,
          body: [first.subarray(reader.pos), ...rest],
          bodyLength: size,
        };
      }
    }
  } catch {
    return undefined;
  }
}

export function decodeData(message: GrpcMessage): IncomingData {
  const { pieces } = message;
  const split = pieces.length > 1 ? splitAtBody(message) : undefined;
  if (split) return split;
  try {
    const whole = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
    const { flightDescriptor, dataHeader, appMetadata, dataBody } = flightData.decode(whole);
    return { flightDescriptor, dataHeader, appMetadata, body: [dataBody], bodyLength: dataBody.length };
  } catch {
    throw new ServiceError('bad_input', 'a message is not a valid FlightData');
  }
}

function writeVarint(out: Buffer, start: number, value: number): number {
  let at = start;
  let rest = value;
  for (; rest > 0x7f; rest >>>= 7) out[at++] = (rest & 0x7f) | 0x80;
  out[at++] = rest;
  return at;
}

function writeField(out: Buffer, start: number, tag: number, bytes: Uint8Array): number {
  if (bytes.length === 0) return start;
  const at = writeVarint(out, writeVarint(out, start, tag), bytes.length);
  out.set(bytes, at);
  return at + bytes.length;
}

/** A whole gRPC message, in a buffer that `releaseBuffer` may have once it is sent. */
export function encodeReply({ header, appMetadata: note, body }: ReplyMessage): Buffer {
  const out = takeBuffer(PREFIX_BYTES + MAX_FIELD_BYTES + header.length + note.length + body.length);
  let end = writeField(out, PREFIX_BYTES, Tag.header, header);
  end = writeField(out, end, Tag.appMetadata, note);
  end = writeField(out, end, Tag.body, body);
  out[0] = 0;
  out.writeUInt32BE(end - PREFIX_BYTES, 1);
  return out.subarray(0, end);
}
