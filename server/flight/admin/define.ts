import type { Logger } from 'pino';
import * as v from 'valibot';
import type { Deployment } from '../../pool/deployment.js';
import { ServiceError } from '../../pool/service-error.js';
import type { Dialect, FunctionInfo } from '../../pool/types.js';
import type { Author } from '../../registry/draft.js';
import type { Registry } from '../../registry/registry.js';
import { describeIssue } from '../../registry/state.js';
import { ADMIN, type Access, type Deployer } from '../access.js';
import type { Action, ActionRequest } from '../action.js';
import { requests, type ActionName, type Answers, type CheckedRequest } from './messages.js';

/** What the actions need of the pool. */
export interface TrialPool {
  inspect(deployment: Deployment): Promise<FunctionInfo[]>;
  describe(deployment: Deployment, name: string, dialect: Dialect): Promise<FunctionInfo>;
}

export interface AdminContext {
  readonly registry: Registry;
  readonly pool: TrialPool;
  readonly access: Access;
  readonly log: Logger;
}

export type Right = 'caller' | 'deployer' | 'admin';

interface Definition<Name extends ActionName> {
  readonly needs: Right;
  readonly description: string;
  /** `author` checks the token anew each time, since it may be revoked while a bundle loads. */
  run(body: CheckedRequest<Name>, author: () => Author): Answers[Name] | Promise<Answers[Name]>;
}

export type NamedAction = readonly [type: string, action: Action];

export const toJson = (answer: unknown): Buffer => Buffer.from(JSON.stringify(answer));

export function authorize(
  { access, log }: AdminContext,
  type: string,
  needs: Exclude<Right, 'caller'>,
  { authorization, peer }: ActionRequest,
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

function parseBody<Name extends ActionName>(name: Name, body: Buffer): CheckedRequest<Name> {
  let json: unknown;
  try {
    json = body.length === 0 ? {} : JSON.parse(body.toString());
  } catch {
    throw new ServiceError('bad_input', `the body of flight_udf.${name} is not JSON`);
  }
  const parsed = v.safeParse(requests[name], json, { abortEarly: true });
  if (parsed.success) return parsed.output;
  const [issue] = parsed.issues;
  const fault =
    issue.expected === 'never' ? `this server knows no ${v.getDotPath(issue)}` : describeIssue(issue);
  throw new ServiceError('bad_input', `the body of flight_udf.${name} is wrong: ${fault}`);
}

/** An action with a JSON body, which is read only once the token has passed. */
export function defineAction<Name extends ActionName>(
  context: AdminContext,
  name: Name,
  definition: Definition<Name>,
): NamedAction {
  const type = `flight_udf.${name}`;
  const { needs, description } = definition;
  async function run(request: ActionRequest): Promise<Buffer> {
    const deployer = (): Deployer =>
      authorize(context, type, needs === 'admin' ? needs : 'deployer', request);
    if (needs === 'caller') context.access.requireCaller(request.authorization);
    else deployer();
    const body = parseBody(name, request.body);
    const { user, changeId } = body as Pick<Author, 'user' | 'changeId'>;
    const answer = await definition.run(body, () => ({ ...deployer(), peer: request.peer, user, changeId }));
    return Buffer.isBuffer(answer) ? answer : toJson(answer);
  }
  return [type, { description, run }];
}
