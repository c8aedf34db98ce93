import { Vector, type Data } from 'apache-arrow';
import { Memory, NEW_MEMORY } from '../../columns/values/memory.js';
import { ColumnarValue } from '../columnar-value.js';
import { Volatility, type EvaluateArgs } from '../contract.js';
import { runAsyncRows } from './async-rows.js';
import type { RowDeclaration } from './declaration.js';
import { RowBatch, type RowPlan } from './row-batch.js';
import { compileRowLoop, type RowLoop } from './row-loop.js';
import { Slots } from './slots.js';

const DEFAULT_CONCURRENCY = 64;
const SHARED_MEMORY_BYTES = 4 << 20;

/** For results that the host has sent before it makes its next call. */
let sharedMemory: Memory | undefined;

/** Runs the batches of one function. */
export class RowRunner {
  readonly #declaration: RowDeclaration;
  readonly #plan: RowPlan;
  readonly #slots: Slots | undefined;
  #loop: RowLoop | undefined;
  #settingUp: Promise<void> | undefined;
  #isSetUp: boolean;
  #state: unknown;
  #hasAwaited = false;

  constructor(declaration: RowDeclaration, plan: RowPlan) {
    this.#declaration = declaration;
    this.#plan = plan;
    this.#slots = declaration.concurrency === undefined ? undefined : new Slots(declaration.concurrency);
    this.#isSetUp = declaration.setup === undefined;
  }

  /** Once, however many ask; again only after it has failed. */
  setup(): Promise<void> {
    this.#settingUp ??= this.#runSetup().catch((error: unknown) => {
      this.#settingUp = undefined;
      throw error;
    });
    return this.#settingUp;
  }

  async #runSetup(): Promise<void> {
    const { setup } = this.#declaration;
    this.#state = await setup?.();
    this.#isSetUp = true;
  }

  /** @param isHosted Whether the result goes straight to the host, not to an author who might keep it. */
  evaluate(call: EvaluateArgs, isHosted: boolean): ColumnarValue | Promise<ColumnarValue> {
    if (!this.#isSetUp) return this.setup().then(() => this.evaluate(call, false));
    const once =
      call.rowCount > 0 &&
      this.#declaration.volatility !== Volatility.VOLATILE &&
      call.args.every(({ kind }) => kind === 'scalar');
    const shares = isHosted && !this.#hasAwaited;
    const memory = shares ? (sharedMemory ??= new Memory(SHARED_MEMORY_BYTES)).recycle() : NEW_MEMORY;
    const batch = new RowBatch(this.#plan, call, { state: this.#state, once, memory });
    const toResult = (data: Data): ColumnarValue =>
      ColumnarValue[once ? 'scalar' : 'array'](new Vector([data]));

    // Any row may turn out to return a promise, so none starts while every slot is taken.
    const mayStart = this.#slots?.free !== 0;
    const pending = mayStart ? (this.#loop ??= compileRowLoop(this.#plan))(batch) : undefined;
    if (mayStart && !pending) return toResult(batch.finish());

    // Other calls will run before this one ends, so it keeps the memory that it began in.
    if (shares) sharedMemory = undefined;
    this.#hasAwaited = true;
    return runAsyncRows(batch, this.#slots ?? new Slots(DEFAULT_CONCURRENCY), pending).then(toResult);
  }
}
