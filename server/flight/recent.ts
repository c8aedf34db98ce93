/** Remembers answers that cost a trip to a worker, dropping the least recently used beyond a total size. */
export class Recent<Value> {
  readonly #entries = new Map<string, { readonly value: Promise<Value>; readonly bytes: number }>();
  #bytes = 0;

  constructor(private readonly maxBytes: number) {}

  /** Callers that ask at the same time share one trip. A failure is not remembered. */
  get(key: string, bytes: number, make: () => Promise<Value>): Promise<Value> {
    let entry = this.#entries.get(key);
    if (entry) {
      this.#delete(key);
    } else {
      const made = { value: make(), bytes };
      made.value.catch(() => this.#entries.get(key) === made && this.#delete(key));
      entry = made;
    }
    this.#entries.set(key, entry);
    this.#bytes += entry.bytes;
    for (const oldest of this.#entries.keys()) {
      if (this.#bytes <= this.maxBytes) break;
      this.#delete(oldest);
    }
    return entry.value;
  }

  #delete(key: string): void {
    this.#bytes -= this.#entries.get(key)?.bytes ?? 0;
    this.#entries.delete(key);
  }
}
