import t from 'tap';
import { fixture, startServer } from '../support/server.js';
import { runSql, sqlBin, start } from '../support/sql.js';

const { address } = await startServer(t, { modules: [fixture('sql/positions.js'), fixture('sql/union.js')] });

async function print(format, ...statements) {
  const { code, stdout, stderr } = await runSql([
    '--server',
    address,
    '--format',
    format,
    '-c',
    statements.join(';'),
  ]);
  if (code !== 0 || stderr) throw new Error(stderr);
  return stdout;
}

const lines = (...texts) => `${texts.join('\n')}\n`;
const NESTED = `SELECT [1, NULL] AS list, {a: 'x,"y"', b: [true]} AS struct, MAP {'k': 1.5} AS map,
  MAP {1: 'one'} AS numbered, either(1) AS u, arrow_cast('d', 'Dictionary(Int8, Utf8)') AS dict`;

t.test('csv', async (t) => {
  t.equal(
    await print(
      'csv',
      `SELECT add_one(x::INT) AS "a,b", s FROM (VALUES (1, 'é"'), (NULL, ''), (2, E'x\\ny'), (3, NULL)) v(x, s)`,
    ),
    lines('"a,b",s', '2,"é"""', ',""', '3,"x\ny"', '4,'),
  );
  t.equal(await print('csv', 'SELECT 1 AS a, 2 AS b WHERE false'), lines('a,b'), 'a header with no rows');
  t.equal(await print('csv', 'SELECT NULL AS a'), lines('a', '""'), 'no blank line for a lone NULL');
  t.equal(
    await print('csv', NESTED),
    lines(
      'list,struct,map,numbered,u,dict',
      String.raw`"[1,null]","{""a"":""x,\""y\"""",""b"":[true]}","{""k"":1.5}","[{""key"":1,""value"":""one""}]","{""type"":""number"",""value"":1}",d`,
    ),
  );
  const many = await print('csv', 'SELECT value FROM range(20000) ORDER BY value');
  t.equal(many, lines('value', ...Array(20000).keys()), 'one header for many batches');
});

t.test('json', async (t) => {
  t.equal(
    await print(
      'json',
      `SELECT 9223372036854775807 AS big, '12345678901234567890.123456789'::DECIMAL(38, 9) AS exact, 0.1::REAL AS real,
        'NaN'::DOUBLE AS nan, '-inf'::DOUBLE AS low, -0.0 AS zero, NULL AS nothing, X'00ff' AS bytes,
        '1969-12-31T23:59:59.999999999'::TIMESTAMP AS at, chr(27) || '"' AS text`,
    ),
    lines(
      '[{"big":9223372036854775807,"exact":12345678901234567890.123456789,"real":0.1,"nan":"NaN","low":"-Infinity",' +
        '"zero":-0.0,"nothing":null,"bytes":"00ff","at":"1969-12-31T23:59:59.999999999","text":"\\u001b\\""}]',
    ),
  );
  t.strictSame(JSON.parse(await print('json', NESTED)), [
    {
      list: [1, null],
      struct: { a: 'x,"y"', b: [true] },
      map: { k: 1.5 },
      numbered: [{ key: 1, value: 'one' }],
      u: { type: 'number', value: 1 },
      dict: 'd',
    },
  ]);
  t.equal(
    await print(
      'json',
      'SELECT 1 WHERE false',
      'SELECT * FROM (SELECT 1 AS id) a, (SELECT 2 AS id, 3 AS n) b',
    ),
    lines('[]', '[{"a.id":1,"b.id":2,"n":3}]'),
    'a line for each result, and no key twice',
  );
});

t.test('table', async (t) => {
  t.equal(
    await print('table', `SELECT chr(27) || '[2J' AS "a\u0007", NULL AS b, '日本' || chr(8238) AS c`),
    lines(
      '+-----------+------+------------+',
      '| a\\u0007   | b    | c          |',
      '+-----------+------+------------+',
      '| \\u001b[2J | NULL | 日本\\u202e |',
      '+-----------+------+------------+',
    ),
  );
  t.matchStrict(await print('table', 'SELECT 1 AS lonely WHERE false'), '| lonely |');
});

t.test('a statement with no result prints nothing', async (t) => {
  for (const format of ['table', 'csv', 'json']) {
    const statements = [
      'CREATE TABLE t AS VALUES (1)',
      'SET datafusion.execution.batch_size = 5',
      'DROP TABLE t',
    ];
    t.equal(await print(format, ...statements), '', format);
  }
});

t.test('a closed pipe ends an endless query quietly', async (t) => {
  const sql = 'SELECT add_one((value % 10)::INT) FROM range(1000000000000)';
  const { child, ended } = start(sqlBin, ['--server', address, '--format', 'csv', '-c', sql]);
  child.stdout.once('data', () => child.stdout.destroy());
  t.matchStrict(await ended, { code: 0, stderr: /^$/ });
});
