// FlightData on the way of a batch, where its body must be neither joined nor copied twice.
import protobuf from 'protobufjs';
import { EMPTY_BUFFER, PROTO_SCHEMA, UdfError, type FlightData } from '../../protocol/index.js';
import { GRPC_PREFIX_BYTES, type GrpcMessage } from './transport.js';

/** A FlightData whose bytes are views of the socket's reads, and whose body may be in pieces. */
export interface IncomingData extends Omit<FlightData, 'dataBody'> {
  readonly body: readonly Uint8Array[];
  readonly bodyLength: number;
  /** The bytes of the whole message. */
  readonly size: number;
}

const flightDataType = protobuf.Root.fromJSON(PROTO_SCHEMA).lookupType('FlightData');
// protobufjs gives an empty Array for absent bytes.
const present = (bytes: Buffer): Buffer => (bytes.length > 0 ? bytes : EMPTY_BUFFER);

/** `bytes` is the message of `size` bytes, or its start if the body is given apart. */
function decodeFields(
  bytes: Buffer,
  size: number,
  body?: readonly Uint8Array[],
  bodyLength?: number,
): IncomingData {
  const message = flightDataType.decode(bytes) as unknown as FlightData;
  return {
    flightDescriptor: message.flightDescriptor,
    dataHeader: present(message.dataHeader),
    appMetadata: present(message.appMetadata),
    body: body ?? [present(message.dataBody)],
    bodyLength: bodyLength ?? message.dataBody.length,
    size,
  };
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
      else
        return decodeFields(first.subarray(0, fieldAt), length, [first.subarray(reader.pos), ...rest], size);
    }
  } catch {
    return undefined;
  }
}

/** Reads a FlightData without copying its body. Fails with `bad_input`. */
export function decodeFlightData(message: GrpcMessage): IncomingData {
  const { pieces } = message;
  const split = pieces.length > 1 ? splitAtBody(message) : undefined;
  if (split) return split;
  try {
    return decodeFields(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces), message.length);
  } catch {
    throw new UdfError('bad_input', 'a message is not a valid FlightData');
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
export function encodeFlightData({
  header,
  appMetadata,
  body,
}: Record<'header' | 'appMetadata' | 'body', Uint8Array>): Buffer {
  const out = takeBuffer(
    GRPC_PREFIX_BYTES + MAX_FIELD_BYTES + header.length + appMetadata.length + body.length,
  );
  let end = writeField(out, GRPC_PREFIX_BYTES, Tag.header, header);
  end = writeField(out, end, Tag.appMetadata, appMetadata);
  end = writeField(out, end, Tag.body, body);
  out[0] = 0;
  out.writeUInt32BE(end - GRPC_PREFIX_BYTES, 1);
  return out.subarray(0, end);
}

// Replies' memory is used again and again: a new Buffer costs far more in collection than in copying.
const MIN_REUSED_BYTES = 4096;
const MAX_REUSED_BYTES = 4 << 20;
const MAX_SPARE_BYTES = 16 << 20;

/** By size, which is a power of two. */
const spare = new Map<number, Buffer[]>();
const lent = new WeakMap<ArrayBufferLike, Buffer>();
let spareBytes = 0;

/** At least `length` bytes, with old contents. */
function takeBuffer(length: number): Buffer {
  if (length < MIN_REUSED_BYTES || length > MAX_REUSED_BYTES) return Buffer.allocUnsafe(length);
  const size = 1 << (32 - Math.clz32(length - 1));
  let buffer = spare.get(size)?.pop();
  if (buffer) {
    spareBytes -= size;
  } else {
    buffer = Buffer.allocUnsafeSlow(size);
    lent.set(buffer.buffer, buffer);
  }
  return buffer;
}

/** Takes a view of a buffer that nothing will read again. One that is never released is simply collected. */
export function releaseBuffer(view: Buffer): void {
  const buffer = lent.get(view.buffer);
  if (!buffer || spareBytes + buffer.length > MAX_SPARE_BYTES) return;
  spareBytes += buffer.length;
  const others = spare.get(buffer.length);
  if (others) others.push(buffer);
  else spare.set(buffer.length, [buffer]);
}
