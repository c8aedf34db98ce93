// `register` warns of names that DataFusion has taken. Its list of them must be that of the DataFusion that we build.
import t from 'tap';
import { DATAFUSION_BUILT_INS } from '../../server/cli/sql-names.js';
import { startServer } from '../support/server.js';
import { query } from '../support/sql.js';

const server = ['--server', (await startServer(t)).address];

// Aliases have rows of their own. Table functions are only looked for in FROM, so they take no name from ours.
const [routines] = await query(
  server,
  "SELECT DISTINCT routine_name AS name FROM information_schema.routines WHERE function_type <> 'TABLE'",
);
const listed = new Set(routines.map(({ name }) => name));

t.test('every function and alias that DataFusion lists is in our list', async (t) => {
  t.ok(listed.has('array_sum') && listed.has('list_sum'), 'DataFusion lists aliases');
  t.strictSame(
    [...listed].filter((name) => !DATAFUSION_BUILT_INS.has(name)),
    [],
  );
});

// information_schema leaves out the functions that take a lambda, so each of those has to prove itself in a call.
t.test('every other name in our list is a function that takes a lambda', async (t) => {
  const lambdaSyntax = "SET datafusion.sql_parser.dialect = 'duckdb'";
  const callOf = (name) => `SELECT '${name}' AS name, "${name}"([1, 2], x -> x > 1) IS NOT NULL AS answered`;
  const others = [...DATAFUSION_BUILT_INS].filter((name) => !listed.has(name));
  const results = await query(server, [lambdaSyntax, ...others.map(callOf)].join(';'));
  t.strictSame(
    results.flat(),
    others.map((name) => ({ name, answered: true })),
  );
  await t.rejects(query(server, `${lambdaSyntax}; ${callOf('no_such_name')}`));
});
