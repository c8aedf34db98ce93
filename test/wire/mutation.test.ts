// Corrupt messages must end in a UdfError or a sound reply. They run in a child with a capped heap and time.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import t from 'tap';
import { standalone } from '../support/standalone.js';

t.test('mutated schemas, headers and bodies fail cleanly', { timeout: 150_000 }, async (t) => {
  const script = standalone(t, fileURLToPath(new URL('mutate.ts', import.meta.url)));
  const { stdout } = await promisify(execFile)(process.execPath, ['--max-old-space-size=96', script], {
    env: {},
    timeout: 120_000,
  });
  const { unclean, refused, answered, peakMegabytes } = JSON.parse(stdout);
  t.strictSame(unclean, []);
  t.ok(refused > 1000 && answered > 1000, `${refused} were refused and ${answered} answered`);
  t.ok(peakMegabytes < 400, `the peak was ${peakMegabytes} MB`);
});
