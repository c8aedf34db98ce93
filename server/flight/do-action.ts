// DoAction and ListActions.
import type { UntypedServiceImplementation } from '@grpc/grpc-js';
import { ServiceError } from '../pool/service-error.js';
import type { Action } from './action.js';
import { adminActions } from './admin/actions.js';
import { streaming, type Feed } from './handlers.js';
import { flightService } from './proto.js';
import { STATUS_ACTION, serverStatus } from './server-status.js';
import type { Service } from './service.js';
import { shuttingDown } from './status.js';

const WATCH_ACTION = 'flight_udf.watch';
const json = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));

async function watch({ registry, pool }: Service, feed: Feed<{ body: Buffer }>): Promise<void> {
  const announce = (): void =>
    feed.send({ body: json({ revision: registry.revision, maxMessageBytes: pool.limits.maxMessageBytes }) });
  const unsubscribe = registry.onChange(announce);
  announce();
  await feed.ended;
  unsubscribe();
  throw shuttingDown();
}

export function actionHandlers(service: Service): UntypedServiceImplementation {
  const { access } = service;
  const actions = new Map<string, Action>(adminActions(service));
  actions.set('protocol_version', {
    description: 'The version of the arrow-udf protocol, as one byte.',
    run: ({ authorization }) => (access.requireCaller(authorization), Buffer.of(2)),
  });
  actions.set(STATUS_ACTION, {
    description: "The workers and each function's counts, as JSON.",
    run: ({ authorization }) => (access.requireCaller(authorization), json(serverStatus(service))),
  });
  return {
    DoAction: streaming(service, flightService.DoAction, async ({ type, body }, caller, feed) => {
      const action = actions.get(type);
      if (service.draining) throw shuttingDown();
      if (action) return feed.send({ body: await action.run({ body, ...caller }) });
      access.requireCaller(caller.authorization);
      if (type === WATCH_ACTION) return watch(service, feed);
      throw new ServiceError(
        'bad_input',
        `there is no action ${JSON.stringify(type)}. ListActions names them`,
      );
    }),
    ListActions: streaming(service, flightService.ListActions, (_empty, caller, feed) => {
      access.requireCaller(caller.authorization);
      feed.send({ type: WATCH_ACTION, description: 'A result now, and one whenever the functions change.' });
      for (const [type, { description }] of actions) feed.send({ type, description });
    }),
  };
}
