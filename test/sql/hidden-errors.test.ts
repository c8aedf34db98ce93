import t from 'tap';
import { fixture, startServer } from '../support/server.js';
import { runSql } from '../support/sql.js';

const server = await startServer(t, { modules: [fixture('sql/costly.js')] });
const run = (sql) => runSql(['--server', server.address, '--format', 'csv', '-c', sql]);
const warning = (rows, errorClass) =>
  `warning: refuse_odd failed on ${rows}, which onError: 'null' made NULL. The first error's class was ${errorClass}\n`;

t.test('each statement reports its own hidden errors, by the rows of the query', async (t) => {
  const statements = [
    'SET datafusion.execution.target_partitions = 1',
    'SELECT count(refuse_odd(value % 10)) AS n FROM range(30000)',
    'SELECT count(refuse_odd(nullif(2 * value, 2))) AS n FROM range(10)',
    'SELECT refuse_odd(11) IS NULL AS n',
    'CREATE TABLE t AS SELECT refuse_odd(value) AS x FROM range(4)',
    'DELETE FROM t WHERE refuse_odd(x + 11) > 0',
  ];
  t.strictSame(await run(statements.join(';')), {
    code: 0,
    stdout: 'n\n15000\nn\n9\nn\ntrue\ncount\n0\n',
    stderr: [
      warning('15,000 rows', 'RangeError'),
      warning('1 row', 'TypeError'),
      warning('2 rows', 'RangeError'),
      warning('2 rows', 'TypeError'),
    ].join(''),
  });
});

t.test('EXPLAIN ANALYZE counts them', async (t) => {
  const { stdout } = await run('EXPLAIN ANALYZE SELECT refuse_odd(value % 10) FROM range(900)');
  t.matchStrict(
    stdout,
    /PipelineExec.*nulled\(refuse_odd: RangeError\)=450.*nulled_rows=450.*shared_rows=890/,
  );
});
