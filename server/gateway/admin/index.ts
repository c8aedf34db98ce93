// DoAction: everything that reads or changes the registry, and the server's status. Each `*-actions` file holds
// one family of actions, and requests.ts the bodies that they accept.
import type { UntypedServiceImplementation } from '@grpc/grpc-js';
import { STATUS_ACTION, UdfError, type Result } from '../../protocol/index.js';
import { services, streaming, type ResponseStream } from '../grpc/handlers.js';
import { shuttingDown } from '../grpc/status.js';
import { serverStatus, type GatewayState } from '../state.js';
import { cacheActions } from './cache-actions.js';
import { toJson, type ActionHandler } from './define.js';
import { deployActions } from './deploy-actions.js';
import { queryActions } from './query-actions.js';
import { replicaActions } from './replica-actions.js';
import { tokenActions } from './token-actions.js';
import { uploadHandler } from './upload.js';

const WATCH_ACTION = 'flight_udf.watch';

async function watch({ registry, pool }: GatewayState, responses: ResponseStream<Result>): Promise<void> {
  const announce = (): void =>
    responses.send({
      body: toJson({ revision: registry.revision, maxMessageBytes: pool.limits.maxMessageBytes }),
    });
  const unsubscribe = registry.onChange(announce);
  announce();
  await responses.ended;
  unsubscribe();
  throw shuttingDown();
}

/** DoAction, ListActions and DoPut. */
export function actionHandlers(gateway: GatewayState): UntypedServiceImplementation {
  const { access } = gateway;
  const actions = new Map<string, ActionHandler>(
    [queryActions, deployActions, tokenActions, replicaActions, cacheActions].flatMap((define) =>
      define(gateway),
    ),
  );
  actions.set('protocol_version', {
    description: 'The version of the arrow-udf protocol, as one byte.',
    run: ({ authorization }) => (access.requireCaller(authorization), Buffer.of(2)),
  });
  actions.set(STATUS_ACTION, {
    description: "The workers and each function's counts, as JSON.",
    run: ({ authorization }) => (access.requireCaller(authorization), toJson(serverStatus(gateway))),
  });
  return {
    DoAction: streaming(
      gateway,
      services.flightService.DoAction,
      async ({ type, body }, caller, responses) => {
        const action = actions.get(type);
        if (gateway.draining) throw shuttingDown();
        if (action) return responses.send({ body: await action.run({ body, ...caller }) });
        access.requireCaller(caller.authorization);
        if (type === WATCH_ACTION) return watch(gateway, responses);
        throw new UdfError('bad_input', `there is no action ${JSON.stringify(type)}. ListActions names them`);
      },
    ),
    DoPut: uploadHandler(gateway),
    ListActions: streaming(gateway, services.flightService.ListActions, (_empty, caller, responses) => {
      access.requireCaller(caller.authorization);
      responses.send({
        type: WATCH_ACTION,
        description: 'A result now, and one whenever the functions change.',
      });
      for (const [type, { description }] of actions) responses.send({ type, description });
    }),
  };
}
