// The caller's query id and trace context, for log lines.
import type { Metadata } from '@grpc/grpc-js';
import type { Trace } from '../pool/job.js';

const MAX_TAG_LENGTH = 200;
const MAX_APP_METADATA_BYTES = 4096;

const tag = (value: unknown): string | undefined =>
  typeof value === 'string' ? value.slice(0, MAX_TAG_LENGTH) : undefined;

export function header(metadata: Metadata, name: string): string | undefined {
  return metadata.get(name).at(0)?.toString();
}

export function streamTrace(metadata: Metadata): Trace {
  return {
    queryId: tag(header(metadata, 'x-query-id') ?? header(metadata, 'x-databend-query-id')),
    traceparent: tag(header(metadata, 'traceparent')),
  };
}

export function batchTrace(appMetadata: Uint8Array | undefined, stream: Trace): Trace {
  if (!appMetadata?.length || appMetadata.length > MAX_APP_METADATA_BYTES) return stream;
  try {
    const { queryId, traceparent } = JSON.parse(Buffer.from(appMetadata).toString()) as Trace;
    return { queryId: tag(queryId) ?? stream.queryId, traceparent: tag(traceparent) ?? stream.traceparent };
  } catch {
    return stream; // a plain caller may put anything there
  }
}
