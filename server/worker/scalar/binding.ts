// A batch's way through a scalar function: read, check, convert, call, reply. A slow batch goes that way in slices,
// as far as the call, and a last request joins their results into the reply.
import type { DataType, Field } from 'apache-arrow';
import {
  Arena,
  Budget,
  ColumnError,
  ColumnPacker,
  DictionaryStore,
  expansionBudget,
  expansionLimit,
  inChild,
  loadZstd,
  readColumns,
  repeatRow,
  type Column,
  type UncheckedColumns,
  type WireSchema,
} from '../../columns/index.js';
import type { CallLimits, IpcMessage } from '../../protocol/index.js';
import { NO_POLICY, services } from '../../sdk/calls/index.js';
import { columnFault, type CallerRows } from '../../sdk/errors.js';
import { invoke, policyOf, type HostedEvaluateArgs, type ScalarFunction } from '../../sdk/scalar/index.js';
import type { ColumnarValue } from '../../sdk/types/index.js';
import { bindArguments } from '../arguments.js';
import type { WorkerBatch } from '../batch.js';
import { signatureIn } from '../dialects/index.js';
import type { BindOptions, BoundFunction, Outcome, PackedSlice } from '../hosted-function.js';
import { ReplyWriter, type BatchRows, type Reply } from '../reply.js';
import { JoinedSlices } from './join.js';
import { RowPicker, type RowsToRun } from './rows-to-run.js';
import { SharingGauge } from './sharing.js';

/** Holds the converted arguments and the result of the one batch that is being evaluated synchronously. */
const sharedArena = new Arena(8 << 20);

/** What has been learnt of a function, over all its bindings. */
interface Habits {
  /** It returns promises. Its batches get fresh memory, because they outlive the next call. */
  isAsync: boolean;
  /** It has a policy, or has been seen to wait for something outside the worker, so its calls may cost money. */
  isCostly: boolean;
  readonly sharing: SharingGauge;
}

const habitsByFunction = new WeakMap<ScalarFunction, Habits>();

function habitsOf(fn: ScalarFunction): Habits {
  const habits = habitsByFunction.get(fn) ?? {
    isAsync: policyOf(fn) !== NO_POLICY,
    isCostly: policyOf(fn) !== NO_POLICY,
    sharing: new SharingGauge(),
  };
  habitsByFunction.set(fn, habits);
  return habits;
}

/** Sharing rows must not make a result too large that a worker could have held without it. */
const LEAST_SHARED_RESULT_BYTES = 256 << 20;

/** A scalar function bound to one input schema. The constructor refuses a schema that does not suit it. */
export class ScalarBinding implements BoundFunction {
  readonly replySchema: Uint8Array;

  private readonly limits: CallLimits;
  private readonly types: readonly DataType[];
  private readonly habits: Habits;
  private readonly picker: RowPicker;
  private readonly replies: ReplyWriter;
  private readonly dictionaries: DictionaryStore;
  private slicePacker: ColumnPacker | undefined;

  constructor(
    private readonly fn: ScalarFunction,
    schema: WireSchema,
    { version, dialect, limits }: BindOptions,
  ) {
    const signature = signatureIn(fn, dialect);
    const args = bindArguments(fn, signature, schema, limits);
    this.limits = limits;
    this.types = args.flatMap((argument) => (argument.kind === 'column' ? [argument.type] : []));
    this.habits = habitsOf(fn);
    const accepted = (schema.metadata.get('flight_udf.accept') ?? '').split(',').map((word) => word.trim());
    const gauge = accepted.includes('unshared') ? undefined : this.habits.sharing;
    this.picker = new RowPicker(fn, signature, args, gauge);
    this.replies = new ReplyWriter(signature, version, accepted, limits);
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
  evaluate(message: IpcMessage, batch: WorkerBatch, deferred?: DictionaryStore): Outcome | Promise<Outcome> {
    const dictionaries = deferred ?? this.dictionaries;
    let input: UncheckedColumns;
    try {
      input = readColumns(message, this.types, dictionaries, this.limits);
    } catch (error) {
      if (!(error instanceof ColumnError && error.reason === 'zstdNotLoaded')) {
        throw columnFault(error, 'bad_input', `${this.fn.name} was sent`);
      }
      const current = dictionaries.snapshot();
      const kept = { header: new Uint8Array(message.header), body: new Uint8Array(message.body) };
      return loadZstd().then(() => this.evaluate(kept, batch, current));
    }
    if (input.rows === 0) return { messages: this.replies.empty(batch), nulledRows: 0 };

    // A deferred reply is delivered through a promise, so another call may come before it is sent.
    const arena = deferred || this.habits.isAsync ? undefined : sharedArena.reset();
    const budget = expansionBudget(this.limits, arena);
    const toRun = batch.rows
      ? this.picker.ofSlice(input, batch.rows, budget)
      : this.picker.ofBatch(input, budget);
    return this.run(batch, input.rows, toRun, arena);
  }

  join(
    batch: WorkerBatch,
    slices: readonly PackedSlice<Uint8Array>[],
    places: Int32Array | undefined,
  ): Reply {
    const joined = new JoinedSlices(this.fn.returnField.type as DataType, this.packer, slices, places);
    const { rows, bytes, nulled } = joined;
    const budget = places ? this.sharedResultBudget() : new Budget();
    const gather = (start: number, end: number): Column =>
      inChild(
        (row) => [start + row, ''],
        () => this.replies.translate(joined.gather(start, end, budget), expansionBudget(this.limits)),
      );
    const toError = (error: unknown): unknown => columnFault(error, 'bad_result', `${this.fn.name} returned`);
    return this.replies.writeGathered(
      batch,
      { rows, bytes, nulled, places, isCostly: this.habits.isCostly },
      gather,
      toError,
    );
  }

  private sharedResultBudget(): Budget {
    const limit = Math.max(expansionLimit(this.limits), LEAST_SHARED_RESULT_BYTES);
    return new Budget(limit, 'in one batch; send smaller batches');
  }

  private get packer(): ColumnPacker {
    return (this.slicePacker ??= new ColumnPacker(this.fn.returnField as Field<DataType>));
  }

  private run(
    batch: WorkerBatch,
    rows: number,
    { args, rowCount, callerRows, shared, lookMs }: RowsToRun,
    arena: Arena | undefined,
  ): Outcome | Promise<Outcome> {
    const { fn, habits } = this;
    const { turn } = batch;
    const call: HostedEvaluateArgs = {
      args,
      rowCount,
      nulled: { rows: [] },
      callerRows,
      arena,
      callee: fn,
      turn,
      stopAt: (started, overlaps = false) => {
        call.rowCount = started;
        if (batch.rows) return turn?.stopSlice(started);
        if (started === rowCount) return;
        const rowsPerCall = policyOf(fn).batchSize ?? 1;
        turn?.cut(
          started,
          { rows: rowCount, rowsPerCall, overlaps, progressMarks: this.replies.progressMarks(batch) },
          shared,
        );
      },
      get signal() {
        return batch.signal;
      },
    };
    const conclude = (result: ColumnarValue, budget: Budget): Outcome => {
      const { nulled } = call;
      if (!batch.rows && call.rowCount === rowCount) {
        const wasSearched = shared !== undefined && lookMs !== undefined;
        const given = { rows, places: shared?.places, nulled, isCostly: habits.isCostly };
        return this.reply(batch, result, given, callerRows, wasSearched ? this.sharedResultBudget() : budget);
      }
      const column = result.vector.data[0] as Column;
      const whole = result.kind === 'scalar' ? repeatRow(column, call.rowCount, budget) : column;
      return { packed: this.packer.pack(whole), nulled };
    };

    if (shared && rowCount < rows) services.count({ sharedRows: rows - rowCount });
    turn?.takeThread();
    const began = performance.now();
    const result = invoke(fn, call);
    if (result instanceof Promise) {
      habits.isAsync = true;
      habits.sharing.noteWaiting();
      arena?.detach();
      const idleMs = performance.nodeTiming.idleTime;
      return result.then((settled) => {
        habits.isCostly ||= performance.nodeTiming.idleTime > idleMs;
        return conclude(settled, expansionBudget(this.limits));
      });
    }
    if (!batch.rows) {
      const runMs = performance.now() - began;
      habits.sharing.note({ rows, distinctRows: rowCount, rowsRun: call.rowCount, runMs, lookMs });
    }
    return conclude(result, expansionBudget(this.limits, arena));
  }

  private reply(
    batch: WorkerBatch,
    { kind, vector }: ColumnarValue,
    given: BatchRows,
    callerRows: CallerRows | undefined,
    budget: Budget,
  ): Reply {
    const lead = `${this.fn.name} returned`;
    let column: Column;
    try {
      column = this.replies.translate(vector.data[0] as Column, budget);
    } catch (error) {
      throw columnFault(error, 'bad_result', lead, callerRows);
    }
    try {
      return this.replies.write(batch, column, kind === 'scalar', given, budget);
    } catch (error) {
      throw columnFault(error, 'bad_result', lead);
    }
  }
}
