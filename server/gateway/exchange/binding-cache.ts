// What only a worker can say about a function, remembered so that a new stream need not wait for one.
import { LRUCache } from 'lru-cache';
import { Binding, type Pool } from '../../pool/index.js';
import type { Dialect, FunctionInfo } from '../../protocol/index.js';
import type { ResolvedFunction } from '../../registry/index.js';
import { encodeFlightData } from './flight-data.js';

/** A binding whose input schema a worker has accepted. */
export interface AcceptedBinding {
  readonly binding: Binding;
  /** The encoded FlightData that opens the reply. */
  readonly replySchema: Buffer;
  /** False if the binding is too large to remember, so that its stream must release it. */
  readonly isShared: boolean;
}

const REMEMBERED_BYTES = 8 << 20;
const ENTRY_BYTES = 4096;
/** Scalar arguments travel in the schema, which can therefore be large, and is then rarely seen twice. */
const MAX_SHARED_SCHEMA_BYTES = 32 << 10;

/** Callers that ask at the same time share one trip to a worker. A failure is not remembered. */
export class BindingCache {
  readonly #bindings = new LRUCache<string, Promise<AcceptedBinding>>({ maxSize: REMEMBERED_BYTES });
  readonly #descriptions = new LRUCache<string, Promise<FunctionInfo>>({ maxSize: REMEMBERED_BYTES });

  constructor(private readonly pool: Pool) {}

  /** Rejects if the function does not take arguments of this schema. */
  bind(fn: ResolvedFunction, dialect: Dialect, schemaBytes: Uint8Array): Promise<AcceptedBinding> {
    const schema = Buffer.from(schemaBytes);
    const isShared = schema.length <= MAX_SHARED_SCHEMA_BYTES;
    const askWorker = async (): Promise<AcceptedBinding> => {
      const binding = new Binding({ name: fn.info.name, dialect }, schema);
      try {
        const header = await this.pool.bind(fn.deployment, binding);
        const none = Buffer.alloc(0);
        return {
          binding,
          replySchema: encodeFlightData({ header, appMetadata: none, body: none }),
          isShared,
        };
      } catch (error) {
        binding.release();
        throw error;
      }
    };
    if (!isShared) return askWorker();
    const key = `${keyOf(fn, dialect)} ${schema.toString('latin1')}`;
    return remember(this.#bindings, key, ENTRY_BYTES + 2 * schema.length, askWorker);
  }

  /** The function's description in the dialect's types. */
  describe(fn: ResolvedFunction, dialect: Dialect): Promise<FunctionInfo> {
    if (dialect === 'arrow') return Promise.resolve(fn.info);
    return remember(this.#descriptions, keyOf(fn, dialect), ENTRY_BYTES + fn.info.schema.length, () =>
      this.pool.describe(fn.deployment, { name: fn.info.name, dialect }),
    );
  }
}

function remember<Answer>(
  cache: LRUCache<string, Promise<Answer>>,
  key: string,
  size: number,
  askWorker: () => Promise<Answer>,
): Promise<Answer> {
  const known = cache.get(key);
  if (known) return known;
  const answer = askWorker();
  cache.set(key, answer, { size });
  answer.catch(() => cache.peek(key) === answer && cache.delete(key));
  return answer;
}

function keyOf({ info, deployment }: ResolvedFunction, dialect: Dialect): string {
  return `${deployment.version} ${deployment.settingsId} ${info.name} ${dialect}`;
}
