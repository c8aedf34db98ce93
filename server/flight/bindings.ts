// What only a worker can say about a function, remembered so that a new stream need not wait for one.
import { CallContext } from '../pool/call-context.js';
import type { Pool } from '../pool/pool.js';
import type { Dialect, FunctionInfo } from '../pool/types.js';
import type { ResolvedFunction } from '../registry/registry.js';
import { encodeReply } from './flight-data.js';
import { Recent } from './recent.js';

/** A function and an input schema that it accepts. */
export interface Binding {
  readonly context: CallContext;
  /** The encoded FlightData that opens the reply. */
  readonly replySchema: Buffer;
  /** False if the context is too large to keep, so that its stream must release it. */
  readonly isShared: boolean;
}

const REMEMBERED_BYTES = 8 << 20;
const ENTRY_BYTES = 4096;
/** Scalar arguments travel in the schema, which can therefore be large, and is then rarely seen twice. */
const MAX_SHARED_SCHEMA_BYTES = 32 << 10;

export class Bindings {
  readonly #bindings = new Recent<Binding>(REMEMBERED_BYTES);
  readonly #descriptions = new Recent<FunctionInfo>(REMEMBERED_BYTES);

  constructor(private readonly pool: Pool) {}

  bind(fn: ResolvedFunction, dialect: Dialect, schemaBytes: Uint8Array): Promise<Binding> {
    const schema = Buffer.from(schemaBytes);
    const isShared = schema.length <= MAX_SHARED_SCHEMA_BYTES;
    const ask = async (): Promise<Binding> => {
      const context = new CallContext({ name: fn.info.name, dialect }, schema);
      try {
        const header = await this.pool.bind(fn.deployment, context);
        const none = Buffer.alloc(0);
        return { context, replySchema: encodeReply({ header, appMetadata: none, body: none }), isShared };
      } catch (error) {
        context.release();
        throw error;
      }
    };
    if (!isShared) return ask();
    const key = `${keyOf(fn, dialect)} ${schema.toString('latin1')}`;
    return this.#bindings.get(key, ENTRY_BYTES + 2 * schema.length, ask);
  }

  describe(fn: ResolvedFunction, dialect: Dialect): Promise<FunctionInfo> {
    if (dialect === 'arrow') return Promise.resolve(fn.info);
    return this.#descriptions.get(keyOf(fn, dialect), ENTRY_BYTES + fn.info.schema.length, () =>
      this.pool.describe(fn.deployment, fn.info.name, dialect),
    );
  }
}

function keyOf({ info, deployment }: ResolvedFunction, dialect: Dialect): string {
  return `${deployment.version} ${deployment.settingsId} ${info.name} ${dialect}`;
}
