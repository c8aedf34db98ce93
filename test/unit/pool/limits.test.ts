import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { usableCores } from '../../../server/pool/limits.js';
import { tempDir } from '../../support/files.js';

await t.test("the default number of workers follows the container's quota", async (t) => {
  const coresWith = (files) => {
    const root = tempDir(t);
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), `${text}\n`);
    }
    return usableCores(root, 64);
  };
  t.equal(coresWith({}), 64);
  t.equal(coresWith({ 'sys/fs/cgroup/cpu.max': 'max 100000' }), 64);
  t.equal(coresWith({ 'sys/fs/cgroup/cpu.max': '250000 100000' }), 3);
  t.equal(coresWith({ 'proc/self/cgroup': '0::/pod/app', 'sys/fs/cgroup/pod/cpu.max': '50000 100000' }), 1);
  const v1 = (quota) => ({
    'sys/fs/cgroup/cpu/cpu.cfs_quota_us': quota,
    'sys/fs/cgroup/cpu/cpu.cfs_period_us': 1e5,
  });
  t.equal(coresWith(v1(400000)), 4);
  t.equal(coresWith(v1(-1)), 64);
});
