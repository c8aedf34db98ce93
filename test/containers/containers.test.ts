import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import t from 'tap';
import { parse, parseAllDocuments } from 'yaml';
import { eventually, root, tempDir } from '../support/server.js';
import { runTool, unlessInstalled } from '../support/tools.js';
import { Containers } from './containers.js';
import { buildStages } from './dockerfile.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const { services } = parse(read('docker-compose.yml'), { merge: true });

const stages = await buildStages({
  context: root,
  into: tempDir(t),
  buildArgs: {
    RUST_PROFILE: 'dev',
    CARGO_TARGET_DIR: resolve(root, process.env.CARGO_TARGET_DIR || 'client/target'),
  },
  linked: ['client'],
});
const images = Object.fromEntries(
  Object.values(services).flatMap(({ image, build }) => (build ? [[image, stages[build.target]]] : [])),
);
const imageFiles = () => Object.values(images).map((image) => readdirSync(image.root, { recursive: true }));
const filesAsBuilt = imageFiles();

async function post(port, sql) {
  const response = await fetch(`http://127.0.0.1:${port}/sql`, { method: 'POST', body: sql });
  return { status: response.status, text: await response.text() };
}

const isOk = (port, path) =>
  fetch(`http://127.0.0.1:${port}${path}`).then(
    ({ ok }) => ok,
    () => false,
  );

/** Gives a function that starts a service after those that it depends on, as `docker compose up` does. */
function composer(containers) {
  const started = {};
  const conditions = {
    service_started: (name) => up(name),
    async service_healthy(name) {
      const container = await up(name);
      await eventually(() => container.passes(services[name].healthcheck.test.slice(1)), `${name} healthy`);
    },
    async service_completed_successfully(name) {
      const container = await up(name);
      if ((await container.exited) !== 0) throw new Error(`${name} failed: ${container.stderr}`);
    },
  };
  async function start(name) {
    const { image, command, environment, volumes, tmpfs, working_dir, depends_on = {} } = services[name];
    for (const [other, { condition }] of Object.entries(depends_on)) await conditions[condition](other);
    return containers.start({
      host: name,
      image: images[image],
      args: Array.isArray(command) ? command : command.split(' '),
      env: environment,
      workdir: working_dir,
      mounts: Object.fromEntries([
        ...volumes.map((volume) => volume.split(':', 2).reverse()),
        ...tmpfs.map((path) => [path, `${name}-tmpfs`]),
      ]),
    });
  }
  const up = (name) => (started[name] ??= start(name));
  return up;
}

t.test('docker-compose accepts the file', { skip: unlessInstalled('docker-compose') }, async (t) => {
  const config = parse(await runTool(['docker-compose', '--profile', 'cluster', 'config'], { cwd: root }));
  t.strictSame(Object.keys(config.services).sort(), Object.keys(services).sort());
  for (const [name, service] of Object.entries(config.services)) {
    t.equal(service.read_only, true, `${name} has a read-only root`);
    t.equal(images[service.image].user, '1000:1000', `${name} does not run as root`);
  }
});

t.test("the compose file's commands", async (t) => {
  const containers = new Containers(t, Object.keys(services));
  const up = composer(containers);
  const queryService = await up('query-service');
  const port = await containers.port('query-service', 8080);
  await eventually(() => isOk(port, '/livez'));
  const revenue = read('examples/containers/revenue.sql');

  await t.test("answer a query with both teams' functions, once they are registered", async (t) => {
    t.matchStrict(await post(port, revenue), { status: 400, text: /growth_campaign/ });
    for (const job of await Promise.all([up('register-billing'), up('register-growth')])) {
      t.equal(await job.exited, 0, job.stderr);
    }
    await eventually(async () => (await post(port, revenue)).status === 200);
    t.strictSame(JSON.parse((await post(port, revenue)).text), [
      { campaign: 'black friday', gross_cents: 1189 },
      { campaign: 'spring', gross_cents: 4190 },
      { campaign: null, gross_cents: 4920 },
    ]);
    t.ok(await isOk(await containers.port('sidecar', 9464), '/metrics'));
  });

  await t.test('refuse what the query service must not do', async (t) => {
    const file = join(containers.volumes, 'written.csv');
    const refusals = [
      ['DROP TABLE orders', /DDL not supported/],
      [`CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '${file}'`, /DDL not supported/],
      [`COPY orders TO '${file}'`, /DML not supported/],
      [`EXPLAIN ANALYZE COPY orders TO '${file}'`, /DML not supported/],
      ['INSERT INTO orders SELECT * FROM orders', /DML not supported/],
      ['SET datafusion.execution.batch_size = 1', /Statement not supported/],
      ['SELECT * FROM range(1000000000000)', /--max-rows \(100000\)/],
      [`SELECT billing_gross_cents(net_cents, 'XX') FROM orders`, /billing_gross_cents.*RangeError.*XX/],
    ];
    for (const [sql, text] of refusals) t.matchStrict(await post(port, sql), { status: 400, text }, sql);
    t.notOk(readdirSync(containers.volumes).includes('written.csv'));
    t.strictSame(await post(port, '\ufeffSELECT id FROM orders WHERE id < 0'), { status: 200, text: '[]' });
    t.equal((await post(port, `EXPLAIN ${revenue}`)).status, 200);
  });

  await t.test('give the same answer on the cluster profile', async (t) => {
    const job = await up('cluster-query');
    t.equal(await job.exited, 0, job.stderr);
    t.equal(job.stdout, 'campaign,gross_cents\nblack friday,1189\nspring,4190\n,4920\n');
  });

  await t.test('stop cleanly on SIGTERM', async (t) => {
    t.equal(await (await up('sidecar')).stop('SIGTERM'), 0);
    t.equal(await queryService.stop('SIGTERM'), 0);
  });
});

t.test("the Kubernetes manifest's commands pass its probes and answer a query", async (t) => {
  const pod = parseAllDocuments(read('examples/containers/kubernetes.yaml'))[0].toJS().spec.template.spec;
  const containers = new Containers(t);
  const started = [];
  for (const { image, args, env = [], volumeMounts, ports, ...probes } of [
    ...pod.initContainers,
    ...pod.containers,
  ]) {
    const container = await containers.start({
      host: 'pod',
      image: images[image],
      args,
      env: Object.fromEntries(env.map(({ name, value }) => [name, value])),
      mounts: Object.fromEntries(volumeMounts.map(({ name, mountPath }) => [mountPath, name])),
    });
    for (const { httpGet } of Object.values(probes).filter((value) => value.httpGet)) {
      const port = await containers.port(
        'pod',
        ports.find(({ name }) => name === httpGet.port).containerPort,
      );
      await eventually(() => isOk(port, httpGet.path), `${image} to answer ${httpGet.path}`);
    }
    started.push(container);
  }

  // As `kubectl cp` and `kubectl exec` would.
  writeFileSync(
    join(containers.volumes, 'sidecar-tmp/billing.ts'),
    read('examples/containers/billing/functions.ts'),
  );
  t.ok(await started[0].passes(['flight-udf', 'register', '/tmp/billing.ts']));
  const ask = async () =>
    post(await containers.port('pod', 8080), `SELECT billing_gross_cents(100, 'IE') AS cents`);
  await eventually(async () => (await ask()).status === 200);
  t.equal((await ask()).text, '[{"cents":123}]');
});

t.test('nothing was written outside a volume', async (t) => {
  t.strictSame(imageFiles(), filesAsBuilt);
});
