// A service with a rate limit and random failures, and queries that call it through fixtures/cache/limited.js.
import fc from 'fast-check';
import { mostInWindow, serveHttp } from './http.js';
import { fixture } from './server.js';
import { checkedSum, sqlBin, start } from './sql.js';

export const LIMIT_PER_SECOND = 100;
export const LIMITED_MODULE = fixture('cache/limited.js');
const LATENCY_MS = 20;
const FAILS = fc.sample(fc.noBias(fc.nat(99)), { seed: 1, numRuns: 10_000 }).map((draw) => draw < 5);

/** Answers `/X` with X + 1. It refuses requests over the limit with 429, and fails 5% of the others with 503. */
export async function startLimitedService(t) {
  const requests = [];
  const url = await serveHttp(t, (request, response) => {
    const [at, x] = [performance.now(), Number(request.url.split('/').at(-1))];
    const isOver = at - (requests.at(-LIMIT_PER_SECOND)?.at ?? -Infinity) < 1000;
    const status = isOver ? 429 : FAILS[requests.length % FAILS.length] ? 503 : 200;
    requests.push({ at, x, status });
    setTimeout(() => response.writeHead(status).end(String(x + 1)), LATENCY_MS);
  });
  const withStatus = (wanted) => requests.filter(({ status }) => status === wanted);
  return {
    url,
    requests,
    count: (status) => withStatus(status).length,
    mostInASecond: () =>
      mostInWindow(
        requests.map(({ at }) => at),
        1000,
      ),
    /** Answers that were given, and so paid for, more than once. */
    repeated: () => withStatus(200).length - new Set(withStatus(200).map(({ x }) => x)).size,
  };
}

/** Starts three queries over `rowsEach` rows, no two of them alike. */
export function startThreeQueries(server, service, rowsEach, bin = sqlBin) {
  const queries = [0, 1, 2].map((index) => {
    const offset = `${index * rowsEach}::INT`;
    const { sql, answer } = checkedSum(
      rowsEach,
      (x) => `limited('${service.url}', ${x} + ${offset}) - ${offset}`,
    );
    return { ...start(bin, ['--server', server.address, '--format', 'json', '-c', sql]), answer };
  });
  return {
    kill: () => Promise.all(queries.map(({ child, ended }) => (child.kill('SIGKILL'), ended))),
    /** Rejects unless every answer is right. */
    async check() {
      for (const { ended, answer } of queries) {
        const { stdout, stderr } = await ended;
        if (stdout.trim() !== JSON.stringify(answer[0])) throw new Error(`wrong answer: ${stdout}${stderr}`);
      }
    },
  };
}
