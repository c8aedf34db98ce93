// Run by mutation.test.js. Arguments: the rounds for each sample, and the seed.
import { readFileSync } from 'node:fs';
import { readSchema } from '../../server/columns/index.js';
import { UdfError } from '../../server/protocol/index.js';
import { ColumnarValue, buildColumn, readColumn } from '../../server/sdk/index.js';
import { samples } from './samples.js';
import { BATCH, bind, call, declare, returning, toMessages, toStream } from './support.js';

const rounds = Number(process.argv[2] ?? 600);
let state = Number(process.argv[3] ?? 2024);
const random = (bound) =>
  (((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * bound) >>> 0;
const HARD_WORDS = [0, 1, -1, 8, 13, 255, 65_536, 2 ** 30, 2 ** 31 - 1, -(2 ** 31)];

function mutate(given) {
  const bytes = given.slice(0, random(12) === 0 ? random(given.length) : undefined);
  for (let changes = 1 + random(3); changes > 0 && bytes.length >= 4; changes--) {
    const kind = random(3);
    if (kind === 0) bytes[random(bytes.length)] ^= 1 << random(8);
    else if (kind === 1) bytes[random(bytes.length)] = random(256);
    else
      new DataView(bytes.buffer).setInt32(
        random(bytes.length >> 2) * 4,
        HARD_WORDS[random(HARD_WORDS.length)],
        true,
      );
  }
  return bytes;
}

/** Reads every value and builds it again, so that anything unsound which gets through is noticed. */
function rebuilding([schema]) {
  const { type } = readSchema(schema.header).fields[0];
  return declare([type], type, ({ args: [{ vector }] }) => {
    try {
      buildColumn(type, readColumn(vector));
    } catch (error) {
      // A repeated key is valid Arrow.
      if (!/key/.test(error.message)) throw error;
    }
    return ColumnarValue.array(vector);
  });
}

async function run(fn, [schema, ...rest]) {
  const binding = bind(fn, schema);
  rest.slice(0, -1).forEach((message) => binding.addDictionary(message));
  await binding.evaluate(rest.at(-1), BATCH);
}

const streams = [];
for (const [name, built] of Object.entries(samples)) {
  // By way of a result, which mends the short children that apache-arrow's builders leave in a sparse union.
  const { vector } = await call(returning(built.type, built), [], { rows: built.length });
  streams.push([name, toStream([vector])]);
}
for (const codec of ['lz4', 'zstd']) {
  streams.push([codec, readFileSync(new URL(`../fixtures/wire/${codec}.arrows`, import.meta.url))]);
}

const report = { unclean: [], refused: 0, answered: 0 };
for (const [name, stream] of streams) {
  const messages = toMessages(stream);
  const fn = rebuilding(messages);
  await run(fn, messages);
  for (let round = 0; round < rounds; round++) {
    const target = random(messages.length);
    const part = target > 0 && random(2) === 0 ? 'body' : 'header';
    const mutated = messages.with(target, { ...messages[target], [part]: mutate(messages[target][part]) });
    try {
      await run(fn, mutated);
      report.answered++;
    } catch (error) {
      if (error instanceof UdfError && !error.details.isPhrase && ['bad_input', 'limit'].includes(error.kind))
        report.refused++;
      else if (report.unclean.length < 10) report.unclean.push(`${name}, round ${round}: ${error.stack}`);
    }
  }
}
console.log(JSON.stringify({ ...report, peakMegabytes: Math.round(process.resourceUsage().maxRSS / 1024) }));
