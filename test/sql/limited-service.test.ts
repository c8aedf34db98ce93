// A short form of bench/slow.js, without its figures of speed.
import t from 'tap';
import { LIMITED_MODULE, LIMIT_PER_SECOND } from '../support/limited-service.js';
import { startLimitedService, startThreeQueries } from '../support/limited-service.js';
import { startServer } from '../support/server.js';

const ROWS_EACH = 100;

t.test('three queries on two workers keep one rate limit, and get over random failures', async (t) => {
  const service = await startLimitedService(t);
  const args = ['--workers', '2', '--http', '127.0.0.1:0'];
  const server = await startServer(t, { modules: [LIMITED_MODULE], args });
  await startThreeQueries(server, service, ROWS_EACH).check();
  const failures = service.count(503);
  t.ok(failures > 0);
  t.ok(service.mostInASecond() <= LIMIT_PER_SECOND, `${service.mostInASecond()} requests in one second`);
  t.equal(service.requests.length, 3 * ROWS_EACH + failures);

  await startThreeQueries(server, service, ROWS_EACH).check();
  t.equal(service.repeated(), 0, 'running them again costs nothing');
  t.matchStrict(
    (await server.cli(['status'])).stdout,
    new RegExp(
      `^NAME +SHARED ROWS +CACHE HITS +RETRIES +TIME LIMITED\nlimited +0 +300 +${failures} +[\\d.]+s$`,
      'm',
    ),
  );
  const metrics = await (await fetch(`http://${server.httpAddress}/metrics`)).text();
  const metric = (name) =>
    Number(new RegExp(`^flight_udf_${name}_total{function="limited"} (.*)`, 'm').exec(metrics)[1]);
  t.strictSame(['shared_rows', 'cache_hits', 'retries'].map(metric), [0, 300, failures]);
  t.ok(metric('limited_seconds') > 0);
});
