// Runs the module, the command and the query of docs/embeddings.md against a mock of the service.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import t from 'tap';
import { serveHttp } from '../support/http.js';
import { root, startServer, tempDir } from '../support/server.js';
import { query } from '../support/sql.js';

const page = readFileSync(join(root, 'docs/embeddings.md'), 'utf8');
const block = (language) => new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\`$`, 'ms').exec(page)[1];

const KEY = 'the-right-key';
/** The page's phrase lies beside review 200. */
const embeddingOf = (text) => [Number(/\d+/.exec(text)?.[0] ?? 200.25), 0.5];

const requests = [];
/** What the mock does to its next requests, in place of answering them. */
const mishaps = [];
const url = await serveHttp(t, async (request, response) => {
  const { model, input } = await json(request);
  requests.push({ at: performance.now(), input });
  const refuse = (status, message, headers) =>
    response.writeHead(status, headers).end(JSON.stringify({ error: { message } }));
  const { authorization } = request.headers;
  if (request.url !== '/v1/embeddings' || model !== 'small') return refuse(404, 'no such model');
  if (authorization !== `Bearer ${KEY}`) return refuse(401, `bad key ${authorization}`);
  if (input.some((text) => !text)) return refuse(400, 'empty input');
  if (mishaps.length > 0) return mishaps.shift()(refuse, response);
  const data = input.map((text, index) => ({ index, embedding: embeddingOf(text) }));
  response.end(JSON.stringify({ data: data.reverse() }));
});

const cwd = tempDir(t);
writeFileSync(join(cwd, 'embed.ts'), block('ts'));
const reviews = Array.from({ length: 250 }, (_, id) => `${id},review ${id}`);
writeFileSync(join(cwd, 'reviews.csv'), ['id,body', ...reviews, '250,', '251,review 7'].join('\n'));

const server = await startServer(t);
const run = (sql) => query(['--server', server.address], sql, { cwd });
const register = (key) =>
  server.cli(/^flight-udf (.*)$/m.exec(block('sh'))[1].split(' '), {
    cwd,
    env: { EMBED_URL: `${url}/v1`, EMBED_MODEL: 'small', EMBED_KEY: key },
  });
t.beforeEach(() => void (requests.length = 0));

await t.test("the page's query sends each text once, and nothing when it is run again", async (t) => {
  t.hasStrict(await register(KEY), { code: 0 });
  const closest = [[200, 201, 199].map((id) => ({ id, body: `review ${id}` }))];
  t.strictSame(await run(block('sql')), closest);
  const sizes = requests.map(({ input }) => input.length);
  t.equal(Math.max(...sizes), 100);
  t.equal(requests.flatMap(({ input }) => input).length, 251);
  t.ok(sizes.length <= 5, `requests of ${sizes.join(', ')} texts`);

  requests.length = 0;
  t.strictSame(await run(block('sql')), closest);
  t.strictSame(await run("SELECT embed(body) AS e FROM 'reviews.csv' WHERE id IN (3, 250) ORDER BY id"), [
    [{ e: [3, 0.5] }, { e: null }],
  ]);
  t.strictSame(requests, []);
});

await t.test('a 429, a 5xx and a lost connection are tried again', async (t) => {
  mishaps.push(
    (refuse) => refuse(429, 'slow down', { 'retry-after': '1' }),
    (refuse) => refuse(503, 'busy'),
    (_, response) => response.destroy(),
  );
  t.strictSame(await run("SELECT embed('1000') AS e"), [[{ e: [1000, 0.5] }]]);
  t.equal(requests.length, 4);
  t.ok(requests[1].at - requests[0].at >= 995, 'no sooner than Retry-After says');
});

await t.test('a wrong key fails at once, and is not shown', async (t) => {
  await register('a-wrong-key');
  await t.rejects(
    run("SELECT embed(body) FROM 'reviews.csv' WHERE id = 1"),
    /answered 401: .*Bearer \(the key\)/,
  );
  t.equal(requests.length, 1);
});
