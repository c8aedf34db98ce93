// Each stand-in is the installed grpc-js with one private member changed, as a later version might change it.
import { Server, ServerInterceptingCall } from '@grpc/grpc-js';
import t from 'tap';
import { checkGrpcInternals } from '../../../server/gateway/grpc/internals.js';

const withServer = (change) =>
  class extends Server {
    constructor(options) {
      super(options);
      change(this);
    }
  };

const withCall = (change) =>
  class extends Server {
    constructor(options) {
      super({ ...options, interceptors: [(_method, call) => change(call), ...options.interceptors] });
    }
  };

t.test('the installed version passes', (t) => t.resolves(checkGrpcInternals()));

const changes = {
  'no method `createHttp2Server`': withServer((server) => (server.createHttp2Server = undefined)),
  'no member `commonServerOptions`': withServer((server) => delete server.commonServerOptions),
  'does not listen through `createHttp2Server`': withServer((server) => {
    const create = server.createHttp2Server;
    Object.defineProperty(server, 'createHttp2Server', { get: () => create, set() {} });
  }),
  'no paused HTTP/2 stream': withCall((call) => new ServerInterceptingCall(call)),
  'does not go through sendStatus': withCall((call) =>
    Object.assign(new ServerInterceptingCall(call), { stream: call.stream }),
  ),
};
for (const [fault, Changed] of Object.entries(changes)) {
  t.test(fault, async (t) => {
    const message = new RegExp(
      `cannot run on @grpc/grpc-js \\d+\\.\\d+\\.\\d+: .*${fault}.*Install the version`,
    );
    await t.rejects(checkGrpcInternals(Changed), message);
  });
}
