import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { briefTap, cargoCounts, pytestCounts, tapCounts } from '../../scripts/lib/summaries.js';
import { eventually, root, tempDir } from '../support/server.js';

/** A clone in which nothing is installed, and a folder of stand-in programs for its PATH. */
function freshClone(t, programs) {
  const [clone, bin] = [tempDir(t), tempDir(t)];
  for (const path of ['package.json', 'package-lock.json', 'scripts', 'client/Cargo.toml']) {
    cpSync(join(root, path), join(clone, path), { recursive: true });
  }
  for (const [name, script] of Object.entries(programs)) {
    writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  return { clone, bin };
}

function runAlone(t, script, programs) {
  const { clone, bin } = freshClone(t, programs);
  return spawnSync(process.execPath, [script], { cwd: clone, env: { PATH: bin }, encoding: 'utf8' });
}

t.test('the scripts say what is missing or too old', async (t) => {
  t.matchStrict(runAlone(t, 'scripts/demo.js', {}), {
    status: 1,
    stderr: /Rust \(cargo\) is missing.*rustup/,
  });
  t.matchStrict(runAlone(t, 'scripts/demo.js', { cargo: 'echo cargo 1.200.0' }), {
    status: 1,
    stderr: /C compiler/,
  });
  t.matchStrict(runAlone(t, 'scripts/test.js', { cargo: 'echo cargo 1.9.0' }), {
    status: 1,
    stderr: /Rust \(cargo\) 1\.9\.0 is too old.*\nPython \(python3\) is missing/,
  });
});

for (const [signal, code] of Object.entries({ SIGINT: 130, SIGTERM: 143 })) {
  t.test(`${signal} to the demo alone ends all that it started`, async (t) => {
    const { clone, bin } = freshClone(t, {
      cargo: 'echo cargo 1.200.0',
      npm: 'sleep 600 & echo $! > pid.new; mv pid.new pid; wait',
    });
    const env = { PATH: `${bin}:${process.env.PATH}` };
    const demo = spawn(process.execPath, ['scripts/demo.js'], { cwd: clone, env, stdio: 'ignore' });
    await eventually(() => existsSync(join(clone, 'pid')));
    const grandchild = readFileSync(join(clone, 'pid'), 'utf8').trim();
    const isRunning = () => /^\s*[^Z\s]/.test(spawnSync('ps', ['-o', 'stat=', '-p', grandchild]).stdout);
    t.ok(isRunning());

    demo.kill(signal);
    t.strictSame(await once(demo, 'exit'), [code, null]);
    t.notOk(isRunning());
  });
}

t.test("each runner's output is counted, and tap's is cut to what matters", async (t) => {
  const cargo =
    'test result: ok. 3 passed; 0 failed; 1 ignored;\ntest result: FAILED. 2 passed; 4 failed; 0 ignored;';
  t.strictSame(cargoCounts(cargo), { passed: 5, failed: 4, skipped: 1 });
  const pytest = 'E 9 passed\n=== 1 failed, 7 passed, 2 skipped, 3 errors in 65.10s (0:01:05) ===';
  t.strictSame(pytestCounts(pytest), { passed: 7, failed: 4, skipped: 2 });

  const passing = [
    '# Subtest: a.js',
    '        ok 1 - assertion',
    '    ok 1 - case',
    '    ok 2 - b # SKIP',
    'ok 1 - a.js',
  ];
  const failing = ['# Subtest: b.js', '    not ok 1 - case', '      why: this', 'not ok 2 - b.js'];
  t.strictSame(tapCounts([...passing, ...failing].join('\n')), { passed: 1, failed: 1, skipped: 1 });
  const printed = [];
  [...passing, ...failing].forEach(briefTap((line) => printed.push(line)));
  t.strictSame(printed, [...passing.slice(-2), ...failing]);
});
