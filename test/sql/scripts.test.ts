import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { fixture, startServer, tempDir } from '../support/server.js';
import { query, runSql } from '../support/sql.js';

const { address } = await startServer(t, { modules: [fixture('sql/positions.js')] });
const cwd = tempDir(t);
const server = ['--server', address];
const run = (args, input) => runSql([...server, '--format', 'csv', ...args], { cwd, input });
const save = (name, content) => (writeFileSync(join(cwd, name), content), name);

const utf16 = (text) => Buffer.from(text, 'utf16le');
const SAVED_AS = {
  plain: (text) => text,
  'with a BOM': (text) => `\ufeff${text}`,
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'in UTF-16': (text) => utf16(`\ufeff${text}`),
  'in big-endian UTF-16': (text) => utf16(`\ufeff${text}`).swap16(),
  'in UTF-16 with no BOM': utf16,
};

t.test('-c and -f run in the order given, in one session', async (t) => {
  const file = save('second.sql', 'SELECT add_one(x) AS b FROM t');
  const args = ['-c', '-- set-up\nCREATE TABLE t (x INT) AS VALUES (1); SELECT x AS a FROM t;', '-f', file];
  t.strictSame(await run([...args, '-c', 'SELECT 3 AS c']), {
    code: 0,
    stdout: 'a\n1\nb\n2\nc\n3\n',
    stderr: '',
  });
});

t.test('a script means the same however it was saved', async (t) => {
  const script = `-- it's; a comment\nSELECT shout('é;😀') AS "a;"; /* ; */ ;\nSELECT $$two;\nlines$$ AS b\n-- the end`;
  const expected = { code: 0, stdout: 'a;\nÉ;😀\nb\n"two;\nlines"\n', stderr: '' };
  for (const [how, encode] of Object.entries(SAVED_AS)) {
    t.strictSame(await run(['-f', save(`résumé ${how}.sql`, encode(script))]), expected, how);
  }
  t.strictSame(await run([], utf16(`\ufeff${script}`)), expected, 'on standard input');
});

t.test('an error names its place, and stops a file but not a piped session', async (t) => {
  const script =
    'SELECT 1 AS a;\n\n-- next\nSELECT hundred_over(x::INT)\nFROM (VALUES (0)) v(x);\nSELECT 2 AS b;';
  const stderr = /^error: \S+:4: .*hundred_over.*RangeError: zero reached.*\n +at .*positions\.js:\d+/;
  t.matchStrict(await run(['-f', save('bad.sql', script)]), { code: 1, stdout: /^a\n1\n$/, stderr });
  t.matchStrict(await run(['-f', '-'], script), { code: 1, stdout: /^a\n1\n$/, stderr });
  t.matchStrict(await run([], script), { code: 1, stdout: /^a\n1\nb\n2\n$/, stderr });
});

t.test('a script that cannot be read says why', async (t) => {
  const legacy = save('legacy.sql', Buffer.from("SELECT\n'café'", 'latin1'));
  t.matchStrict(await run(['-f', legacy]), { code: 1, stderr: 'legacy.sql: line 2 is not valid UTF-8' });
  t.matchStrict(await run(['-f', 'absent.sql']), { code: 1, stderr: 'cannot read absent.sql' });
  t.matchStrict(await run(['-c', "SELECT 1 AS a; 'open"]), {
    code: 1,
    stdout: 'a\n1\n',
    stderr: 'Unterminated string',
  });
});

t.test('--timing goes to standard error', async (t) => {
  t.matchStrict(await run(['--timing', '-c', 'SELECT 1 AS a; SELECT * FROM range(2)']), {
    stdout: /^a\n1\nvalue\n0\n1\n$/,
    stderr: /^1 row in \d+\.\d{3} s\n2 rows in \d+\.\d{3} s\n$/,
  });
});

t.test('a CSV file gives the same rows however it was saved', async (t) => {
  const csv = 'name,n\n"é, ""q""",1\nb,\n';
  const files = Object.entries(SAVED_AS).map(([how, encode]) => save(`Données ${how}.csv`, encode(csv)));
  files.push(
    save('semicolons.csv', 'name;n\n"é, ""q""";1\nb;\n'),
    save('tabs.tsv', 'name\tn\n"é, ""q"""\t1\nb\t\n'),
  );
  const expected = [
    { name: 'É, "Q"', n: 2 },
    { name: 'B', n: null },
  ];
  for (const file of files) {
    const select = (table) => `SELECT shout(name) AS name, add_one(n::INT) AS n FROM ${table} ORDER BY 2`;
    const sql = `${select(`'${file}'`)}; CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '${file}'; ${select('t')}`;
    t.strictSame(await query(server, sql, { cwd }), [expected, expected], file);
  }
});

t.test('a CSV file that cannot be read says why', async (t) => {
  const select = (name, content) => run(['-c', `SELECT * FROM '${save(name, content)}'`]);
  t.matchStrict(await select('empty.csv', ''), { code: 1, stderr: 'empty.csv is empty' });
  t.matchStrict(await select('legacy.csv', Buffer.from('name\ncafé\n', 'latin1')), {
    code: 1,
    stderr: /invalid UTF-8/,
  });
});

t.test('Parquet files are read by name and as tables', async (t) => {
  const sql = `COPY (SELECT value::INT AS x FROM range(4)) TO 'a b.parquet';
    SELECT sum(add_one(x)) AS s FROM 'a b.parquet';
    CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'a b.parquet';
    SELECT max(add_one(x)) AS m FROM t`;
  t.strictSame(await query(server, sql, { cwd }), [[{ count: 4 }], [{ s: 10 }], [{ m: 4 }]]);
  t.matchStrict(await run(['-c', "SELECT * FROM 'absent.parquet'"]), {
    code: 1,
    stderr: /no file \/.*absent\.parquet/,
  });
});
