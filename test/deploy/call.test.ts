import t from 'tap';
import { callOnce, formatText } from '../../server/cli/call/index.js';
import { fixture, startServer } from '../support/server.js';
import { connectTo, failureOf } from './support.js';

const server = await startServer(t, { modules: [fixture('deploy/echoes.ts')] });
const { client } = connectTo(t, server);

async function echo(name, ...args) {
  const { type, value } = await callOnce(client, `echo_${name}`, args, {});
  return formatText(type, value);
}

t.test('arguments are read as their declared types, exactly', async (t) => {
  for (const [name, text, expected = text] of [
    ['bool', 'TRUE', 'true'],
    ['int8', '-128'],
    ['int8', 'null', 'NULL'],
    ['int64', '9223372036854775807'],
    ['float64', '-0'],
    ['float64', 'nan', 'NaN'],
    ['float64', '1e-7'],
    ['text', '007'],
    ['text', ''],
    ['text', 'null'],
    ['view', 'longer than twelve bytes, with é and 🙂'],
    ['binary', '0x00ff'],
    ['decimal', '123456789012345678901234567890123456.5', '123456789012345678901234567890123456.50'],
    ['date', '0001-01-01'],
    ['seconds', '2024-02-29 23:30:00-01:00', '2024-03-01T00:30:00Z'],
    ['nanos', '1969-12-31T23:59:59.999999999Z'],
    ['time', '23:59:59.000001'],
    ['interval', '{"days": 2}', '{"months":0,"days":2,"nanoseconds":0}'],
    ['list', '[9007199254740993,null]'],
    ['struct', '{"id":1,"tags":["a \\"1\\"",null]}'],
    ['map', '{"__proto__":1.5,"b":null}'],
    ['int_map', '[[1,"a"]]'],
    ['union', '{"type":"s","value":"x"}'],
    ['dictionary', 'word'],
  ]) {
    t.equal(await echo(name, text), expected, `${name} ${text}`);
  }
});

t.test('one that does not fit is refused, with its place', async (t) => {
  for (const [name, text] of [
    ['int8', '128'],
    ['int8', '1.5'],
    ['int8', ''],
    ['float64', '1,5'],
    ['bool', 'yes'],
    ['binary', 'abcd'],
    ['decimal', '0.001'],
    ['date', '2023-02-29'],
    ['date', '01/02/2024'],
    ['seconds', '2024-01-01T00:00:00.5Z'],
    ['list', '[1,'],
    ['struct', '{"id":1,"tag":[]}'],
  ]) {
    t.matchStrict(
      (await failureOf(echo(name, text))).message,
      `argument 1 of echo_${name} (value: `,
      `${name} ${text}`,
    );
  }
  t.matchStrict((await failureOf(echo('int8'))).message, 'echo_int8(value: Int8) takes 1 argument, got 0');
});

t.test('NULL and the text "NULL" can be told apart', async (t) => {
  t.equal((await server.cli(['call', 'echo_text', 'NULL', '--json'])).stdout, 'null\n');
  t.equal((await server.cli(['call', 'echo_text', '"NULL"', '--json-args', '--json'])).stdout, '"NULL"\n');
});
