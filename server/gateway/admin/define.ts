// What all admin actions share: the token is checked, then the body, and only then does the action run.
import type { ActionName, AdminAnswers } from '../../protocol/index.js';
import type { Author } from '../../registry/index.js';
import { ADMIN, type Deployer } from '../access.js';
import type { Caller } from '../grpc/handlers.js';
import type { GatewayParts } from '../state.js';
import { parseBody, type CheckedRequest } from './requests.js';

/** A `DoAction` as it came. */
export interface ActionRequest extends Caller {
  readonly body: Buffer;
}

/** Answers one `DoAction` with one result. It checks the caller's rights itself. */
export interface ActionHandler {
  readonly description: string;
  run(request: ActionRequest): Promise<Buffer> | Buffer;
}

type Right = 'caller' | 'deployer' | 'admin';

interface Definition<Name extends ActionName> {
  readonly needs: Right;
  readonly description: string;
  /** `author` checks the token anew each time, since it may be revoked while a bundle loads. */
  run(body: CheckedRequest<Name>, author: () => Author): AdminAnswers[Name] | Promise<AdminAnswers[Name]>;
}

/** A handler with the `DoAction` type that it answers. */
export type NamedAction = readonly [type: string, action: ActionHandler];

/** An answer as the body of a result. */
export const toJson = (answer: unknown): Buffer => Buffer.from(JSON.stringify(answer));

/** The holder of the request's token. A token without the right is logged and refused. */
export function authorize(
  { access, log }: GatewayParts,
  type: string,
  needs: Exclude<Right, 'caller'>,
  { authorization, peer }: Caller,
): Deployer {
  try {
    if (needs === 'deployer') return access.requireDeployer(authorization);
    access.requireAdmin(authorization);
    return ADMIN;
  } catch (error) {
    log.warn({ action: type, peer }, 'an admin action was refused for its token');
    throw error;
  }
}

/** An action with a JSON body, which is read only once the token has passed. */
export function defineAction<Name extends ActionName>(
  gateway: GatewayParts,
  name: Name,
  definition: Definition<Name>,
): NamedAction {
  const type = `flight_udf.${name}`;
  const { needs, description } = definition;
  async function run(request: ActionRequest): Promise<Buffer> {
    const deployer = (): Deployer =>
      authorize(gateway, type, needs === 'admin' ? needs : 'deployer', request);
    if (needs === 'caller') gateway.access.requireCaller(request.authorization);
    else deployer();
    const body = parseBody(name, request.body);
    const { user, changeId } = body as Pick<Author, 'user' | 'changeId'>;
    const answer = await definition.run(body, () => ({ ...deployer(), peer: request.peer, user, changeId }));
    return Buffer.isBuffer(answer) ? answer : toJson(answer);
  }
  return [type, { description, run }];
}
