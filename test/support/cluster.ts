// A scheduler and two executors, each with a server of its own.
import { startServer } from './server.js';
import { startClusterPart } from './sql.js';

export async function startCluster(t, modules) {
  const servers = await Promise.all(
    [0, 1, 2].map(() => startServer(t, { modules, args: ['--workers', '1'] })),
  );
  const [front, ...sidecars] = servers;
  const scheduler = await startClusterPart(t, [
    ...['scheduler', '--listen', '127.0.0.1:0', '--server', front.address],
    ...['--executor-timeout', '10s'],
  ]);
  const executors = await Promise.all(
    sidecars.map(({ address }) =>
      startClusterPart(t, [
        'executor',
        '--scheduler',
        scheduler.address,
        '--server',
        address,
        '--slots',
        '2',
      ]),
    ),
  );
  const alone = ['--server', front.address];
  return {
    servers,
    front,
    sidecars,
    scheduler,
    executors,
    alone,
    clustered: [...alone, '--cluster', scheduler.address],
  };
}
