// Everything that the gateway needs of grpc-js beyond its public API, and a check that it is all still there.
import { once } from 'node:events';
import { connect, type Http2Server, type ServerHttp2Stream } from 'node:http2';
import { createRequire } from 'node:module';
import { Duplex, PassThrough } from 'node:stream';
import * as grpc from '@grpc/grpc-js';
import { UdfError } from '../../protocol/index.js';

// grpc-js has no option for HTTP/2's windows, and their default of 64 KB holds uploads to 64 KB a round trip.
const STREAM_WINDOW_BYTES = 2 << 20;
const CONNECTION_WINDOW_BYTES = 64 << 20;
const FRAME_BYTES = 1 << 20;
/**
 * How many streams a connection may reset at once, and then each second. By default Node closes a connection
 * after 1,000, with its healthy streams, and every cancelled query resets some. Node 20 ignores these options.
 */
const RESET_LIMITS = { streamResetBurst: 100_000, streamResetRate: 10_000 };

interface PrivateServer {
  commonServerOptions: object;
  createHttp2Server(...args: unknown[]): Http2Server;
}

interface PrivateCall {
  readonly stream: ServerHttp2Stream;
}

/** Gives the server's connections wide windows and room for cancelled streams. Call it before binding. */
export function tuneHttp2(server: grpc.Server): void {
  const internals = server as unknown as PrivateServer;
  Object.assign(internals.commonServerOptions, RESET_LIMITS);
  const create = internals.createHttp2Server.bind(server);
  internals.createHttp2Server = (...args) => {
    const http2Server = create(...args);
    http2Server.updateSettings({ initialWindowSize: STREAM_WINDOW_BYTES, maxFrameSize: FRAME_BYTES });
    return http2Server.on('session', (session) => session.setLocalWindowSize(CONNECTION_WINDOW_BYTES));
  };
}

/**
 * Takes a call's HTTP/2 stream from grpc-js, paused and unread. grpc-js still sends the headers and the status.
 * `onStatus` runs after it has sent a status, which it does by itself when the call's deadline passes.
 */
export function takeStream(
  call: grpc.ServerInterceptingCallInterface,
  onStatus: () => void,
): ServerHttp2Stream {
  const sendStatus = call.sendStatus.bind(call);
  call.sendStatus = (status) => {
    sendStatus(status);
    onStatus();
  };
  return (call as unknown as PrivateCall).stream.removeAllListeners('data');
}

const PROBE_PATH = '/flight_udf.Probe/Probe';

/** The two ends of a connection that exists only in memory. */
function memoryConnection(): [Duplex, Duplex] {
  const [up, down] = [new PassThrough(), new PassThrough()];
  const end = (readable: PassThrough, writable: PassThrough): Duplex =>
    Duplex.from({ readable, writable }).on('error', () => undefined); // destroying one end aborts the other
  return [end(down, up), end(up, down)];
}

/** Makes one call, whose deadline passes at once, to a server of its own. Says what was amiss, if anything was. */
async function probe(Server: typeof grpc.Server): Promise<string | undefined> {
  let fault: string | undefined = 'an interceptor is not given the call';
  const interceptor: grpc.ServerInterceptor = (_method, call) => {
    const { stream } = call as unknown as Partial<PrivateCall>;
    if (stream?.listenerCount('data') === 1 && stream.isPaused()) {
      fault = 'a passed deadline does not go through sendStatus';
      takeStream(call, () => (fault = undefined));
    } else {
      fault = 'a call has no paused HTTP/2 stream in its member `stream`';
    }
    return new grpc.ServerInterceptingCall(call);
  };
  const server = new Server({ 'grpc.enable_channelz': 0, interceptors: [interceptor] });
  const { commonServerOptions, createHttp2Server } = server as unknown as Record<string, unknown>;
  if (typeof commonServerOptions !== 'object') return 'a server has no member `commonServerOptions`';
  if (typeof createHttp2Server !== 'function') return 'a server has no method `createHttp2Server`';
  tuneHttp2(server);
  const same = (bytes: Buffer): Buffer => bytes;
  server.register(PROBE_PATH, () => undefined, same, same, 'bidi');

  const [near, far] = memoryConnection();
  server.createConnectionInjector(grpc.ServerCredentials.createInsecure()).injectConnection(far);
  const session = connect('http://localhost', { createConnection: () => near }).on('error', () => undefined);
  try {
    const headers = { ':method': 'POST', ':path': PROBE_PATH, 'content-type': 'application/grpc' };
    await once(session.request({ ...headers, 'grpc-timeout': '1m' }), 'response'); // 1m is a millisecond
    const isTuned = session.remoteSettings.initialWindowSize === STREAM_WINDOW_BYTES;
    return isTuned ? fault : 'a server does not listen through `createHttp2Server`';
  } finally {
    session.destroy();
    server.forceShutdown();
  }
}

/** Rejects, naming the installed version and the remedy, unless `tuneHttp2` and `takeStream` work with it. */
export async function checkGrpcInternals(Server = grpc.Server): Promise<void> {
  const fault = await probe(Server).catch((error: Error) => error.message);
  if (fault === undefined) return;
  const { version } = createRequire(import.meta.url)('@grpc/grpc-js/package.json') as { version: string };
  throw new UdfError(
    'internal',
    `flight-udf cannot run on @grpc/grpc-js ${version}: ${fault}. ` +
      "Install the version that flight-udf's package.json asks for, and remove any override of it",
  );
}
