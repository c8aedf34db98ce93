// The store's format, and a connection to it that avoids the traps of node-sqlite3-wasm.
import sqlite, { type JSValue, type Statement } from 'node-sqlite3-wasm';
import { DamageError } from './files.js';

export const PAGE_BYTES = 4096;
const FORMAT = 1;
/** "fudf" in ASCII. */
const APPLICATION_ID = 0x66756466;

// Values have a table of their own, so that marking an entry as used does not rewrite its value.
// `used` counts up with each use, so it does not depend on the clock.
const SCHEMA = `
  CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    function TEXT NOT NULL,
    key BLOB NOT NULL,
    expires_at INTEGER NOT NULL,
    used INTEGER NOT NULL,
    UNIQUE (function, key)
  );
  CREATE INDEX entries_by_expiry ON entries (expires_at);
  CREATE INDEX entries_by_use ON entries (used);
  CREATE TABLE results (id INTEGER PRIMARY KEY, checksum BLOB NOT NULL, value BLOB NOT NULL);
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT};`;

/** After any error, it can only be closed. */
export class Database {
  readonly #connection: sqlite.Database;
  readonly #statements = new Map<string, Statement>();

  /** Opens or creates the file. Its write-ahead log is emptied whenever it has passed `logBytes`. */
  constructor(path: string, logBytes: number) {
    this.#connection = new sqlite.Database(path);
    try {
      // The library takes its own lock for another process's, so it would never undo a rollback journal after
      // a crash. It does recover a write-ahead log. That needs the exclusive mode, as it has no shared memory.
      this.exec(`
        PRAGMA locking_mode = EXCLUSIVE;
        PRAGMA page_size = ${PAGE_BYTES};`);
      if (this.number('PRAGMA page_count') === 0) this.exec('PRAGMA auto_vacuum = INCREMENTAL');
      this.exec(`
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = NORMAL;
        PRAGMA cache_size = -8192;
        PRAGMA cell_size_check = ON;
        PRAGMA wal_autocheckpoint = ${Math.floor(logBytes / PAGE_BYTES)};
        PRAGMA journal_size_limit = ${logBytes};`);
      if (this.number('SELECT count(*) FROM sqlite_schema') === 0) this.transaction(() => this.exec(SCHEMA));
      const format = this.number('PRAGMA user_version');
      if (this.number('PRAGMA application_id') !== APPLICATION_ID || format !== FORMAT) {
        throw new DamageError(`it is not a cache of format ${FORMAT}`);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  exec(sql: string): void {
    this.#connection.exec(sql);
  }

  /** Gives the number of rows that it changed. */
  run(sql: string, ...values: JSValue[]): number {
    return this.#prepared(sql).run(values).changes;
  }

  /** Always reads to the end. The library's `get` does not, and so keeps the log from being emptied. */
  rows<Row>(sql: string, ...values: JSValue[]): Row[] {
    return this.#prepared(sql).all(values) as Row[];
  }

  /** The one whole number that a statement gives. */
  number(sql: string, ...values: JSValue[]): number {
    const [value] = Object.values(this.rows<object>(sql, ...values)[0] ?? {}) as unknown[];
    if (!Number.isSafeInteger(value)) throw new DamageError('it holds something else in place of a number');
    return value as number;
  }

  transaction(work: () => void): void {
    this.run('BEGIN');
    work();
    this.run('COMMIT');
  }

  /** Undoes an unfinished transaction. */
  close(): void {
    for (const statement of this.#statements.values()) {
      try {
        statement.finalize();
      } catch {
        // It is finalized all the same, and only repeats the error of its last run.
      }
    }
    this.#connection.close();
  }

  #prepared(sql: string): Statement {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, (statement = this.#connection.prepare(sql)));
    return statement;
  }
}
