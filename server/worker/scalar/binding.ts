// A batch's way through a scalar function: read, check, convert, call, reply.
import { Type, type DataType, type Dictionary, type Field } from 'apache-arrow';
import {
  Arena,
  ColumnError,
  DictionaryStore,
  Normalizer,
  expansionBudget,
  loadZstd,
  readColumns,
  toVector,
  type Budget,
  type Column,
  type Conversion,
  type UncheckedColumns,
  type WireSchema,
} from '../../columns/index.js';
import { Volatility, type CallLimits, type IpcMessage } from '../../protocol/index.js';
import { columnFault } from '../../sdk/errors.js';
import { invoke, type HostedEvaluateArgs, type ScalarFunction } from '../../sdk/scalar/index.js';
import type { ColumnarValue } from '../../sdk/types/index.js';
import { bindArguments, type BoundArgument } from '../arguments.js';
import type { WorkerBatch } from '../batch.js';
import { signatureIn, type DialectSignature } from '../dialects/index.js';
import type { BindOptions, BoundFunction } from '../hosted-function.js';
import { ReplyWriter, type OutgoingMessage, type Reply } from '../reply.js';
import { distinctValues, type DistinctValues } from './distinct-values.js';

/** Holds the converted arguments and the result of the one batch that is being evaluated synchronously. */
const sharedArena = new Arena(8 << 20);

/**
 * Functions that have returned a promise. Their batches get fresh memory, because they outlive the next call.
 */
const asyncFunctions = new WeakSet<ScalarFunction>();

interface PreparedArguments {
  readonly args: ColumnarValue[];
  /** Set if `args` holds each value of a dictionary once, in place of the caller's rows. */
  readonly distinct: DistinctValues | undefined;
}

/**
 * The conversion of a dictionary's values, if one call for each of them gives what a call for each row would.
 */
function planDistinct(
  fn: ScalarFunction,
  signature: DialectSignature,
  args: readonly BoundArgument[],
): Conversion | undefined {
  const [only] = args;
  if (fn.volatility !== Volatility.IMMUTABLE || args.length !== 1 || only.kind !== 'column') return undefined;
  const declared = (fn.argFields[0] as Field<DataType>).type;
  if (only.type.typeId !== Type.Dictionary || declared.typeId === Type.Dictionary) return undefined;
  return signature.planArgument(0, (only.type as Dictionary<DataType>).dictionary, false);
}

/** A scalar function bound to one input schema. The constructor refuses a schema that does not suit it. */
export class ScalarBinding implements BoundFunction {
  readonly replySchema: Uint8Array;

  private readonly limits: CallLimits;
  private readonly types: readonly DataType[];
  private readonly args: readonly BoundArgument[];
  private readonly convertDistinct: Conversion | undefined;
  private readonly replies: ReplyWriter;
  private readonly dictionaries: DictionaryStore;

  constructor(
    private readonly fn: ScalarFunction,
    schema: WireSchema,
    { version, dialect, limits }: BindOptions,
  ) {
    const signature = signatureIn(fn, dialect);
    this.limits = limits;
    this.args = bindArguments(fn, signature, schema, limits);
    this.types = this.args.flatMap((argument) => (argument.kind === 'column' ? [argument.type] : []));
    this.convertDistinct = planDistinct(fn, signature, this.args);
    this.replies = new ReplyWriter(
      signature,
      version,
      schema.metadata.get('flight_udf.accept') ?? '',
      limits,
    );
    this.replySchema = this.replies.schema;
    this.dictionaries = new DictionaryStore(schema.dictionaries, limits);
  }

  addDictionary(message: IpcMessage): void {
    try {
      this.dictionaries.add(message);
    } catch (error) {
      throw columnFault(error, 'bad_input', `${this.fn.name} was sent`);
    }
  }

  /** @param deferred The dictionaries as they were when the batch came, if it has had to wait. */
  evaluate(message: IpcMessage, batch: WorkerBatch, deferred?: DictionaryStore): Reply | Promise<Reply> {
    const dictionaries = deferred ?? this.dictionaries;
    let input: UncheckedColumns;
    try {
      input = readColumns(message, this.types, dictionaries, this.limits);
    } catch (error) {
      if (!(error instanceof ColumnError && error.reason === 'zstdNotLoaded')) {
        throw columnFault(error, 'bad_input', `${this.fn.name} was sent`);
      }
      const current = dictionaries.snapshot();
      return loadZstd().then(() => this.evaluate(message, batch, current));
    }
    const { rows } = input;
    if (rows === 0) return { messages: this.replies.empty(batch), nulledRows: 0 };

    // A deferred reply is delivered through a promise, so another call may come before it is sent.
    const arena = deferred || asyncFunctions.has(this.fn) ? undefined : sharedArena.reset();
    const { args, distinct } = this.prepare(input, expansionBudget(this.limits, arena));
    const call: HostedEvaluateArgs = {
      args,
      rowCount: distinct ? distinct.values.length : rows,
      nulledRows: 0,
      callerRows: distinct,
      arena,
      callee: this.fn,
      get signal() {
        return batch.signal;
      },
    };
    const reply = (result: ColumnarValue, budget: Budget): Reply => ({
      messages: this.encode(batch, result, rows, distinct, budget),
      nulledRows: call.nulledRows,
    });
    const result = invoke(this.fn, call);
    if (!(result instanceof Promise)) return reply(result, expansionBudget(this.limits, arena));
    asyncFunctions.add(this.fn);
    arena?.detach();
    return result.then((settled) => reply(settled, expansionBudget(this.limits)));
  }

  private prepare({ columns }: UncheckedColumns, budget: Budget): PreparedArguments {
    const normalizer = new Normalizer('caller', budget);
    let distinct: DistinctValues | undefined;
    const args = this.args.map((argument): ColumnarValue => {
      if (argument.kind === 'scalar') return argument.value;
      try {
        const column = normalizer.column(columns[argument.index], argument.type);
        if (!this.convertDistinct)
          return { kind: 'array', vector: toVector(argument.convert?.(column, budget) ?? column) };
        distinct = distinctValues(column, budget);
        return { kind: 'array', vector: toVector(this.convertDistinct(distinct.values, budget)) };
      } catch (error) {
        throw columnFault(error, 'bad_input', argument.lead, distinct);
      }
    });
    return { args, distinct };
  }

  private encode(
    batch: WorkerBatch,
    result: ColumnarValue,
    rows: number,
    distinct: DistinctValues | undefined,
    budget: Budget,
  ): OutgoingMessage[] {
    const lead = `${this.fn.name} returned`;
    let column: Column;
    try {
      column = this.replies.translate(result as ColumnarValue<DataType>, budget);
    } catch (error) {
      throw columnFault(error, 'bad_result', lead, distinct);
    }
    try {
      return result.kind === 'scalar'
        ? this.replies.scalar(batch, column, rows, budget)
        : this.replies.array(batch, column, distinct?.slots, budget);
    } catch (error) {
      throw columnFault(error, 'bad_result', lead);
    }
  }
}
