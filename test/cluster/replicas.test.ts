import t from 'tap';
import { fixture, startServer } from '../support/server.js';
import { checkedSum, pausePoint, query } from '../support/sql.js';

t.test('the answer is exact when one of two replicas is killed in mid-query', async (t) => {
  const modules = [fixture('sql/pausing.js')];
  const replicas = await Promise.all([startServer(t, { modules }), startServer(t, { modules })]);
  const pause = pausePoint(t, 1_000_000);
  const { sql, answer } = checkedSum(2_000_000, pause.call);
  const result = query(['--server', replicas.map(({ address }) => address).join(',')], sql);
  const { server } = await pause.reached();
  await replicas.find(({ pid }) => pid === server).stop('SIGKILL');
  t.strictSame(await result, answer);
});
