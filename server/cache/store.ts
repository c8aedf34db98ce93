// Results in a database, within a size limit. Writes are cut into transactions of a bounded size, because each
// passes through the write-ahead log, which counts towards the limit.
import { createHash } from 'node:crypto';
import { CACHE_KEY_BYTES, type CacheScope } from '../protocol/index.js';
import { Database, PAGE_BYTES } from './database.js';
import { DamageError } from './files.js';
import { capacityBytes, maxValueBytes } from './limits.js';
import type { ClearStep, Entry, IdRange } from './messages.js';

/** The most that one `get` holds in memory. Values beyond it count as missing. */
const MAX_ANSWER_BYTES = 256 << 20;
const CHECKSUM_BYTES = 16;
/** About the most that a change of one entry writes beside its value: pages of each table and index. */
const ENTRY_WRITE_BYTES = 8 * PAGE_BYTES;
/** About what an entry takes on disk beside its value. */
const ENTRY_BYTES = 160;
/** What one step of a long job takes on. Other requests get their turn between steps. */
const STEP_ENTRIES = 512;
const STEP_BYTES = 8 << 20;

const SIZES =
  'SELECT id, function, ifnull(length(value), 0) AS bytes FROM entries LEFT JOIN results USING (id)';
const FIND = `SELECT id, expires_at AS expiresAt, checksum, value FROM entries JOIN results USING (id)
  WHERE function = ? AND key = ?`;
const ADD_ENTRY = `INSERT INTO entries (function, key, expires_at, used) VALUES (?, ?, ?, ?)
  ON CONFLICT DO UPDATE SET expires_at = excluded.expires_at, used = excluded.used RETURNING id`;

interface Sized {
  readonly id: number;
  readonly function: string;
  readonly bytes: number;
}

/** In a damaged file, a column may hold anything. */
interface Found {
  readonly id: number;
  readonly expiresAt: number;
  readonly checksum: unknown;
  readonly value: unknown;
}

/** What a `get` found. */
export interface Lookup {
  readonly values: (Uint8Array | undefined)[];
  /** The entries of those values, for `markUsed`. */
  readonly ids: number[];
  /** Some value failed its checksum, and was left out. */
  readonly sawDamage: boolean;
}

function scopedKey({ functionName, version, settingsId }: CacheScope, key: Uint8Array): Buffer {
  return createHash('sha256')
    .update(JSON.stringify([functionName, version, settingsId]))
    .update(key)
    .digest();
}

/** A reader gives the key that it asked for, so a damaged index cannot pass off another entry's value. */
function checksumOf(scoped: Uint8Array, expiresAt: number, value: Uint8Array): Buffer {
  const hash = createHash('sha256').update(scoped).update(`${expiresAt} `).update(value);
  return hash.digest().subarray(0, CHECKSUM_BYTES);
}

/** The first entries that together take `bytes` on disk, or all of them if they take less. */
function firstOfSize(entries: readonly Sized[], bytes: number): readonly Sized[] {
  let sum = 0;
  const last = entries.findIndex((entry) => (sum += entry.bytes + ENTRY_BYTES) >= bytes);
  return last < 0 ? entries : entries.slice(0, last + 1);
}

/** Any method may throw, and the store must then be closed. */
export class Store {
  readonly #db: Database;
  #lastUse: number | undefined;
  /** Above the limit's capacity only while `tidy` shrinks a store that was written under a higher limit. */
  #capacity: number;

  constructor(
    path: string,
    private readonly maxBytes: number,
  ) {
    this.#db = new Database(path, maxValueBytes(maxBytes));
    this.#capacity = Math.max(capacityBytes(maxBytes), this.#fileBytes() - maxValueBytes(maxBytes));
  }

  /** Only reads, so it works on a full disk. */
  get(scope: CacheScope, keys: Uint8Array, now: number): Lookup {
    const values = new Array<Uint8Array | undefined>(keys.length / CACHE_KEY_BYTES).fill(undefined);
    const ids: number[] = [];
    let sawDamage = false;
    let bytes = 0;
    this.#db.transaction(() => {
      for (let index = 0; index < values.length && bytes < MAX_ANSWER_BYTES; index++) {
        const key = scopedKey(scope, keys.subarray(index * CACHE_KEY_BYTES, (index + 1) * CACHE_KEY_BYTES));
        const found = this.#db.rows<Found>(FIND, scope.functionName, key).at(0);
        if (!found || found.expiresAt <= now) continue;
        const { id, expiresAt, checksum, value } = found;
        const areBytes = value instanceof Uint8Array && checksum instanceof Uint8Array;
        if (areBytes && checksumOf(key, expiresAt, value).equals(checksum)) {
          values[index] = value;
          ids.push(id);
          bytes += value.length;
        } else {
          sawDamage = true;
        }
      }
    });
    return { values, ids, sawDamage };
  }

  /** Makes these entries the last to be evicted. */
  markUsed(ids: readonly number[]): void {
    for (const group of this.#inGroups(ids, () => 0)) {
      this.#db.transaction(() => {
        for (const id of group) this.#db.run('UPDATE entries SET used = ? WHERE id = ?', this.#nextUse(), id);
      });
    }
  }

  /** When this returns, the entries outlive the process. No value may be larger than `maxValueBytes`. */
  put(entries: readonly Entry[]): void {
    for (const group of this.#inGroups(entries, ({ value }) => value.length)) {
      this.#db.transaction(() => group.forEach((entry) => this.#insert(entry)));
      this.#evict();
    }
  }

  /** One step of removing a function's results. The first takes no range, and each other the `rest` before it. */
  clear(functionName: string, range?: IdRange): ClearStep {
    const { after, last } = range ?? { after: 0, last: this.#greatest('id') };
    // In the order of ids, neighbours share pages. In the order of keys, each would be on pages of its own.
    const sql = `${SIZES} WHERE id > ? AND id <= ? ORDER BY id LIMIT ${STEP_ENTRIES}`;
    const seen = firstOfSize(this.#db.rows<Sized>(sql, after, last), STEP_BYTES);
    const own = seen.filter((entry) => entry.function === functionName);
    this.#remove(own);
    this.#shrinkFile();
    const reached = seen.at(-1)?.id ?? last;
    if (reached > after && reached < last) return { removed: own.length, rest: { after: reached, last } };
    // This syncs the file, so that a power cut cannot bring the results back.
    this.#db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
    return { removed: own.length };
  }

  /** One step of removing what has expired, and then what is over a lowered limit. Says if there may be more. */
  tidy(now: number): boolean {
    const expired = this.#db.rows<Sized>(`${SIZES} WHERE expires_at <= ? LIMIT ${STEP_ENTRIES}`, now);
    const wanted = capacityBytes(this.maxBytes);
    if (expired.length === 0 && this.#capacity === wanted) return false;
    if (expired.length > 0) this.#remove(firstOfSize(expired, STEP_BYTES));
    else this.#removeLeastUsed(this.#usedBytes() - wanted);
    this.#shrinkFile();
    if (this.#capacity > wanted) {
      this.#capacity = Math.max(wanted, this.#usedBytes());
      // The file itself is cut only by a checkpoint.
      if (this.#capacity === wanted) this.#db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
    }
    return true;
  }

  close(): void {
    this.#db.close();
  }

  #insert({ scope, key, value, expiresAt }: Entry): void {
    const scoped = scopedKey(scope, key);
    const id = this.#db.number(ADD_ENTRY, scope.functionName, scoped, expiresAt, this.#nextUse());
    this.#db.run('REPLACE INTO results VALUES (?, ?, ?)', id, checksumOf(scoped, expiresAt, value), value);
  }

  #evict(): void {
    for (let excess; (excess = this.#usedBytes() - this.#capacity) > 0;) this.#removeLeastUsed(excess);
  }

  /** Removes entries of about `bytes` in all, but no more than one step's. */
  #removeLeastUsed(bytes: number): void {
    if (bytes <= 0) return;
    const most = Math.min(STEP_ENTRIES, Math.ceil(bytes / ENTRY_BYTES));
    const oldest = this.#db.rows<Sized>(`${SIZES} ORDER BY used LIMIT ?`, most);
    if (oldest.length === 0) throw new DamageError('it is full, but has no entries');
    this.#remove(firstOfSize(oldest, Math.min(bytes, STEP_BYTES)));
  }

  #remove(entries: readonly Sized[]): void {
    for (const group of this.#inGroups(entries, ({ bytes }) => bytes)) {
      this.#db.transaction(() => {
        for (const { id } of group) {
          const removed = this.#db.run('DELETE FROM entries WHERE id = ?', id);
          // Otherwise the callers would find the same entry again, for ever.
          if (removed === 0) throw new DamageError('an index names an entry that is missing');
          this.#db.run('DELETE FROM results WHERE id = ?', id);
        }
      });
    }
  }

  /** Gives the free pages back to the file system. Moving one page also writes those that point to it. */
  #shrinkFile(): void {
    const pagesAtOnce = Math.floor(this.#transactionBytes() / PAGE_BYTES / 4);
    for (let free = this.#db.number('PRAGMA freelist_count'); free > 0; free -= pagesAtOnce) {
      this.#db.exec(`PRAGMA incremental_vacuum(${pagesAtOnce})`);
    }
  }

  /** Cuts the items into groups that one transaction can write. */
  *#inGroups<Item>(items: readonly Item[], valueBytes: (item: Item) => number): Generator<Item[]> {
    const most = this.#transactionBytes();
    let group: Item[] = [];
    let bytes = 0;
    for (const item of items) {
      const cost = valueBytes(item) + ENTRY_WRITE_BYTES;
      if (group.length > 0 && bytes + cost > most) {
        yield group;
        group = [];
        bytes = 0;
      }
      group.push(item);
      bytes += cost;
    }
    if (group.length > 0) yield group;
  }

  #transactionBytes(): number {
    return maxValueBytes(Math.max(this.maxBytes, this.#capacity));
  }

  #nextUse(): number {
    this.#lastUse ??= this.#greatest('used');
    return ++this.#lastUse;
  }

  #greatest(column: 'id' | 'used'): number {
    return this.#db.number(`SELECT ifnull(max(${column}), 0) FROM entries`);
  }

  #fileBytes(): number {
    return this.#db.number('PRAGMA page_count') * PAGE_BYTES;
  }

  #usedBytes(): number {
    return this.#fileBytes() - this.#db.number('PRAGMA freelist_count') * PAGE_BYTES;
  }
}
