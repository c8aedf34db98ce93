// Reads what an author's code threw, with its causes. It may be any value, with getters that throw or a cycle.

/** What can be read from a thrown value. */
export interface Thrown {
  readonly errorClass: string;
  /** Its own message, followed by its code and its causes. */
  readonly message: string;
  /** The stack's frames alone, without the message that heads it. */
  readonly frames: string;
}

const MAX_CLASS_LENGTH = 100;
const MAX_CODE_LENGTH = 60;
// Together these keep a message with causes below the length at which a worker cuts it.
const MAX_LENGTH_BEFORE_CAUSES = 1000;
const MAX_CAUSE_LENGTH = 200;
const MAX_CAUSES = 8;
/** Of a longer chain, the last link is shown too, because it is the root cause. */
const FIRST_LINKS = 4;
/** A getter can make a chain that has neither an end nor a cycle. */
const MAX_DEPTH = 100;
const MAX_MEMBERS = 3;
const CAUSED_BY = '; caused by ';

function attempt<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const asText = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

const isObject = (value: unknown): value is object =>
  (typeof value === 'object' && value !== null) || typeof value === 'function';

const property = (value: unknown, name: string): unknown =>
  isObject(value) ? attempt(() => Reflect.get(value, name) as unknown) : undefined;

const shorten = (text: string, length: number): string =>
  text.length <= length ? text : `${text.slice(0, length).replace(/[\ud800-\udbff]$/, '')}...`;

function classOf(thrown: unknown): string {
  if (!isObject(thrown)) return thrown === null ? 'null' : typeof thrown;
  // A subclass rarely sets `name`, and DOMException tells its cases apart by `name` alone.
  const name = asText(property(thrown, 'name'));
  const className = asText(property(property(thrown, 'constructor'), 'name'));
  return ((name && name !== 'Error' ? name : className) || name || 'object').slice(0, MAX_CLASS_LENGTH);
}

function messageOf(thrown: unknown): string {
  if (!isObject(thrown)) return String(thrown);
  return (
    asText(property(thrown, 'message')) ??
    asText(attempt(() => JSON.stringify(thrown))) ??
    '(a value that cannot be printed)'
  );
}

function withCode(text: string, thrown: unknown): string {
  const code = property(thrown, 'code');
  // A DOMException's number says no more than its name, and an object without a message is shown whole.
  const isTelling =
    (typeof code === 'string' || typeof code === 'number') &&
    typeof property(thrown, 'message') === 'string' &&
    !attempt(() => thrown instanceof DOMException);
  if (!isTelling) return text;
  const isShown = typeof code === 'string' ? text.includes(code) : text.split(/\D+/).includes(String(code));
  return isShown ? text : joinWords(text, `(code ${shorten(String(code), MAX_CODE_LENGTH)})`);
}

const joinWords = (...words: string[]): string => words.filter((word) => word !== '').join(' ');

/** Puts the causes of one thrown value into words, each once, and no more than `MAX_CAUSES` of them. */
class CauseWriter {
  readonly #seen = new Set<unknown>();
  #room = MAX_CAUSES;

  /** The members of an AggregateError in brackets, and then the chain of causes. */
  after(thrown: unknown): { members: string; chain: string } {
    this.#seen.add(thrown);
    const links = this.#chainOf(thrown);
    return { members: this.#members(thrown), chain: this.#links(links) };
  }

  #chainOf(thrown: unknown): unknown[] {
    const links: unknown[] = [];
    for (let link = property(thrown, 'cause'); links.length < MAX_DEPTH; link = property(link, 'cause')) {
      // Some libraries have a method of this name.
      if (link === undefined || link === null || typeof link === 'function' || this.#seen.has(link)) break;
      if (isObject(link)) this.#seen.add(link);
      links.push(link);
    }
    return links;
  }

  #links(links: readonly unknown[]): string {
    const count = Math.min(links.length, FIRST_LINKS + 1, this.#room);
    if (count === 0) return links.length > 0 ? `${CAUSED_BY}...` : '';
    this.#room -= count;
    const shown = [...links.slice(0, count - 1), links.at(-1)];
    const texts = shown.map((link) => joinWords(this.#one(link), this.#members(link)));
    if (count < links.length) texts.splice(-1, 0, `${links.length - count} more`);
    return texts.map((text) => CAUSED_BY + text).join('');
  }

  #members(thrown: unknown): string {
    const isAggregate =
      attempt(() => thrown instanceof AggregateError) || classOf(thrown) === 'AggregateError';
    const errors = isAggregate ? property(thrown, 'errors') : undefined;
    const length = property(errors, 'length');
    if (typeof length !== 'number' || !(length > 0)) return '';
    const texts: string[] = [];
    while (texts.length < Math.min(length, MAX_MEMBERS) && this.#room > 0) {
      const member = property(errors, String(texts.length));
      this.#room--;
      const { members, chain } = this.#seen.has(member) ? { members: '', chain: '' } : this.after(member);
      texts.push(joinWords(this.#one(member), members) + chain);
    }
    if (texts.length < length) texts.push(`${length - texts.length} more`);
    return `[${texts.join(' | ')}]`;
  }

  #one(cause: unknown): string {
    const message = messageOf(cause);
    const text = message === '' ? classOf(cause) : `${classOf(cause)}: ${message}`;
    return withCode(shorten(text, MAX_CAUSE_LENGTH), cause);
  }
}

function framesOf(thrown: unknown, message: string): string {
  const stack = asText(property(thrown, 'stack')) ?? '';
  const messageAt = stack.indexOf(message);
  return stack
    .slice(messageAt < 0 ? 0 : messageAt + message.length)
    .split('\n')
    .filter((line) => /^\s+at /.test(line))
    .map((line) => line.trim())
    .join('\n');
}

/** Reads anything that was thrown. Never throws itself, whatever getters or proxies the value has. */
export function describeThrown(thrown: unknown): Thrown {
  const own = messageOf(thrown);
  const { members, chain } = new CauseWriter().after(thrown);
  const start = members === '' && chain === '' ? own : shorten(own, MAX_LENGTH_BEFORE_CAUSES);
  const message = joinWords(withCode(start, thrown), members) + chain;
  return { errorClass: classOf(thrown), message, frames: framesOf(thrown, own) };
}

/** A message in pieces that join up again: its start, and one for each of its last causes or members. */
export function splitAtCauses(message: string): string[] {
  const pieces = message.split(new RegExp(`(?=${CAUSED_BY}| \\[\\w+: | \\| \\w+: )`));
  // The author's own text may hold any number of these marks.
  const startCount = Math.max(1, pieces.length - MAX_CAUSES - 1);
  return [pieces.slice(0, startCount).join(''), ...pieces.slice(startCount)];
}
