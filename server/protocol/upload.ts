// The upload of a bundle of format 2, which is one DoPut call. The client sends the manifest, the server answers
// with the files that it wants, and the client sends their bytes end to end, cut into messages anywhere.
import { UdfError } from './errors.js';

/** The `cmd` in the descriptor of the call's first message. */
export const UPLOAD_COMMAND = 'flight_udf.upload';

/** What a server lacks of one file: its place in the manifest's `files`, and the first byte to send. */
export type WantedFile = readonly [index: number, offset: number];

/** Gives the wanted parts of a bundle's files, one after another. */
export type ReadWanted = (wanted: readonly WantedFile[]) => AsyncIterable<Buffer>;

/** The `app_metadata` of the first message. */
export interface UploadStart {
  /** The length of the manifest after gzip, which is how it is sent. */
  readonly manifestBytes: number;
}

/** The server's answer to the manifest. */
export interface UploadPlan {
  readonly wanted: readonly WantedFile[];
  readonly maxMessageBytes: number;
}

/** The last answer to an upload of either format. */
export interface UploadAnswer {
  readonly version: string;
  /** The server had this version in use, and damaged. */
  readonly repaired: boolean;
}

/** A part of a stored file, from `start` up to `end`. */
export interface FileRange {
  readonly sha256: string;
  readonly start: number;
  readonly end: number;
}

/** The most that one `download_files` may ask for. The request then fits the least --max-message-size. */
export const DOWNLOAD_LIMITS = { ranges: 400, bytes: 4 * 1024 * 1024 } as const;

/** Reads given numbers of bytes from chunks of any size. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Buffer>;
  #rest: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** At least one byte, and at most `most`. */
  async take(most: number): Promise<Buffer> {
    if (!(await this.#hasMore()))
      throw new UdfError('bad_input', 'the upload ended before all its bytes had come');
    const bytes = this.#rest.subarray(0, most);
    this.#rest = this.#rest.subarray(bytes.length);
    return bytes;
  }

  /** Exactly `count` bytes. */
  async takeAll(count: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let left = count; left > 0; left -= pieces[pieces.length - 1].length)
      pieces.push(await this.take(left));
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  }

  /** All that has not been taken. */
  async *remainder(): AsyncGenerator<Buffer> {
    while (await this.#hasMore()) yield await this.take(Infinity);
  }

  async requireEnd(): Promise<void> {
    if (await this.#hasMore())
      throw new UdfError('bad_input', 'the upload has more bytes than were asked for');
  }

  /** Lets the source of the chunks free what it holds. */
  async close(): Promise<void> {
    await this.#chunks.return?.();
  }

  async #hasMore(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) return false;
      this.#rest = next.value;
    }
    return true;
  }
}
