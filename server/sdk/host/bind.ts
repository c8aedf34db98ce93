import { type DataType, type Dictionary, type Field, Type } from 'apache-arrow';
import type { Conversion } from '../../columns/convert/conversion.js';
import { DictionaryStore } from '../../columns/ipc/dictionary-store.js';
import { type RawBatch, readBatch } from '../../columns/ipc/read-batch.js';
import { expansionBudget } from '../../columns/ipc/read-limits.js';
import { type WireSchema, readSchema } from '../../columns/ipc/read-schema.js';
import { ZstdNotLoaded, loadZstd } from '../../columns/ipc/zstd.js';
import type { Budget } from '../../columns/layout/budget.js';
import { type Column, toVector } from '../../columns/layout/column.js';
import { Normalizer } from '../../columns/layout/normalize.js';
import { Scratch } from '../../columns/layout/scratch.js';
import { columnFault } from '../column-fault.js';
import type { ColumnarValue } from '../columnar-value.js';
import { type ScalarFunction, Volatility } from '../contract.js';
import { type Facade, facadeOf } from '../dialects/dialect.js';
import type {
  BoundCall,
  CallLimits,
  CallStream,
  Dialect,
  HostedEvaluateArgs,
  IncomingMessage,
  OutgoingMessage,
  Reply,
} from '../host-types.js';
import { invoke } from '../invoke.js';
import { type Argument, bindArguments } from './arguments.js';
import { type DistinctValues, distinctValues } from './distinct-values.js';
import { Replier } from './replier.js';

export interface BindOptions {
  readonly version: string;
  readonly dialect: Dialect;
  /** The bare flatbuffer of the caller's Schema message. */
  readonly schema: Uint8Array;
  readonly limits: CallLimits;
}

type Context = Parameters<CallStream['evaluate']>[1];

const workerScratch = new Scratch();

interface Inputs {
  readonly args: ColumnarValue[];
  /** Set if `args` holds each value of a dictionary once, in place of the caller's rows. */
  readonly distinct: DistinctValues | undefined;
}

/** The conversion of a dictionary's values, if one call for each of them gives what a call for each row would. */
function planDistinct(fn: ScalarFunction, facade: Facade, args: readonly Argument[]): Conversion | undefined {
  const [only] = args;
  if (fn.volatility !== Volatility.IMMUTABLE || args.length !== 1 || only.kind !== 'column') return undefined;
  const declared = (fn.argFields[0] as Field<DataType>).type;
  if (only.type.typeId !== Type.Dictionary || declared.typeId === Type.Dictionary) return undefined;
  return facade.planArgument(0, (only.type as Dictionary<DataType>).dictionary, false);
}

class Binding implements BoundCall {
  readonly replySchema: Uint8Array;

  private readonly limits: CallLimits;
  private readonly types: readonly DataType[];
  private readonly args: readonly Argument[];
  private readonly convertDistinct: Conversion | undefined;
  private readonly replier: Replier;
  /** Once true, arguments get memory of their own, because they outlive the next call. */
  private returnsPromises = false;

  constructor(
    private readonly fn: ScalarFunction,
    private readonly schema: WireSchema,
    { version, dialect, limits }: BindOptions,
  ) {
    const facade = facadeOf(fn, dialect);
    this.limits = limits;
    this.args = bindArguments(fn, facade, schema, limits);
    this.types = this.args.flatMap((argument) => (argument.kind === 'column' ? [argument.type] : []));
    this.convertDistinct = planDistinct(fn, facade, this.args);
    this.replier = new Replier(facade, version, schema.metadata.get('flight_udf.accept') ?? '', limits);
    this.replySchema = this.replier.schema;
  }

  openStream(): CallStream {
    const dictionaries = new DictionaryStore(this.schema.dictionaries, this.limits);
    return {
      addDictionary: (message) => {
        try {
          dictionaries.add(message);
        } catch (error) {
          throw columnFault(error, 'bad_input', `${this.fn.name} was sent`);
        }
      },
      evaluate: (message, context) => this.evaluate(message, dictionaries, context),
    };
  }

  private evaluate(
    message: IncomingMessage,
    dictionaries: DictionaryStore,
    context: Context,
    deferred = false,
  ): Reply | Promise<Reply> {
    let batch: RawBatch;
    try {
      batch = readBatch(message, this.types, dictionaries, this.limits);
    } catch (error) {
      if (!(error instanceof ZstdNotLoaded))
        throw columnFault(error, 'bad_input', `${this.fn.name} was sent`);
      const current = dictionaries.snapshot();
      return loadZstd().then(() => this.evaluate(message, current, context, true));
    }
    const { rows } = batch;
    if (rows === 0) return { messages: this.replier.empty(), nulledRows: 0 };

    // A deferred reply is delivered through a promise, so another call may come before it is sent.
    const scratch = deferred || this.returnsPromises ? undefined : workerScratch.reset();
    const { args, distinct } = this.prepare(batch, expansionBudget(this.limits, scratch));
    const call: HostedEvaluateArgs = {
      args,
      rowCount: distinct ? distinct.values.length : rows,
      nulledRows: 0,
      callerRows: distinct,
      callee: deferred ? undefined : this.fn,
      get signal() {
        return context.signal;
      },
    };
    const reply = (result: ColumnarValue, budget: Budget): Reply => ({
      messages: this.encode(result, rows, distinct, budget),
      nulledRows: call.nulledRows,
    });
    const result = invoke(this.fn, call);
    if (!(result instanceof Promise)) return reply(result, expansionBudget(this.limits, scratch));
    this.returnsPromises = true;
    scratch?.surrender();
    return result.then((settled) => reply(settled, expansionBudget(this.limits)));
  }

  private prepare({ columns }: RawBatch, budget: Budget): Inputs {
    const normalizer = new Normalizer('caller', budget);
    let distinct: DistinctValues | undefined;
    const args = this.args.map((argument): ColumnarValue => {
      if (argument.kind === 'scalar') return argument.value;
      try {
        const column = normalizer.column(columns[argument.index], argument.type);
        if (!this.convertDistinct)
          return { kind: 'array', vector: toVector(argument.convert(column, budget)) };
        distinct = distinctValues(column, budget);
        return { kind: 'array', vector: toVector(this.convertDistinct(distinct.values, budget)) };
      } catch (error) {
        throw columnFault(error, 'bad_input', argument.lead, distinct);
      }
    });
    return { args, distinct };
  }

  private encode(
    result: ColumnarValue,
    rows: number,
    distinct: DistinctValues | undefined,
    budget: Budget,
  ): OutgoingMessage[] {
    const lead = `${this.fn.name} returned`;
    let column: Column;
    try {
      column = this.replier.translate(result as ColumnarValue<DataType>, budget);
    } catch (error) {
      throw columnFault(error, 'bad_result', lead, distinct);
    }
    try {
      return result.kind === 'scalar'
        ? this.replier.scalar(column, rows, budget)
        : this.replier.array(column, distinct?.slots, budget);
    } catch (error) {
      throw columnFault(error, 'bad_result', lead);
    }
  }
}

/** Binds a function to one caller's schema, or refuses the schema with a `CallError`. */
export function bindCall(fn: ScalarFunction, options: BindOptions): BoundCall {
  try {
    return new Binding(fn, readSchema(options.schema), options);
  } catch (error) {
    throw columnFault(error, 'bad_input', `${fn.name} was sent`);
  }
}
