import type { Http2Server } from 'node:http2';
import type { Server } from '@grpc/grpc-js';

const STREAM_WINDOW_BYTES = 2 << 20;
const CONNECTION_WINDOW_BYTES = 64 << 20;
const FRAME_BYTES = 1 << 20;

interface ServerInternals {
  createHttp2Server?: (...args: unknown[]) => Http2Server;
}

/**
 * grpc-js's server has no option for HTTP/2's windows, and their default of 64 KB holds uploads to 64 KB a
 * round trip. Returns false if the installed version has no place to set them.
 */
export function widenWindows(server: Server): boolean {
  const internals = server as unknown as ServerInternals;
  const create = internals.createHttp2Server?.bind(server);
  if (!create) return false;
  internals.createHttp2Server = (...args) => {
    const http2Server = create(...args);
    http2Server.updateSettings({ initialWindowSize: STREAM_WINDOW_BYTES, maxFrameSize: FRAME_BYTES });
    return http2Server.on('session', (session) => session.setLocalWindowSize(CONNECTION_WINDOW_BYTES));
  };
  return true;
}
