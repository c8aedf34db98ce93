// Carries out a Dockerfile without a container engine. Each stage's file system is a folder, absolute paths
// are rewritten into it, and this machine's Node and Rust stand in for the base images.
import { cpSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { runTool, toolEnv } from '../support/tools.js';

export const rewritePaths = (text, locate) => text.replace(/(?<=^|[\s=:])\/[\w./-]+/g, locate);

const expand = (text, variables) => text.replace(/\$\{?(\w+)\}?/g, (whole, name) => variables[name] ?? whole);

function instructions(dockerfile) {
  const text = readFileSync(dockerfile, 'utf8')
    .replace(/^#.*\n/gm, '')
    .replaceAll('\\\n', '');
  return [...text.matchAll(/^(\w+) +(.*)$/gm)].map(([, keyword, rest]) => [keyword, rest]);
}

/**
 * Resolves with the stages by name. The context's folders named in `linked` are linked, not copied, so
 * that what was built in them counts as up to date.
 */
export async function buildStages({ context, into, buildArgs, linked }) {
  const stages = {};
  const sent = readFileSync(join(context, '.dockerignore'), 'utf8').match(/(?<=^!).*/gm);
  let stage = { args: {} };
  const locate = (path) => join(stage.root, resolve(stage.workdir, path));

  const steps = {
    FROM(rest) {
      const name = rest.split(' AS ')[1];
      stage = stages[name] = { root: join(into, name), workdir: '/', args: {}, env: {}, entrypoint: [] };
    },
    ARG(rest) {
      const [name, fallback] = rest.split('=');
      stage.args[name] = buildArgs[name] ?? fallback;
    },
    ENV(rest) {
      const [name, value] = rest.split('=');
      stage.env[name] = value;
    },
    WORKDIR(path) {
      stage.workdir = path;
      mkdirSync(locate(path), { recursive: true });
    },
    COPY(rest) {
      const from = stages[rest.match(/--from=(\S+)/)?.[1]];
      const sources = rest.split(' ').filter((word) => !word.startsWith('--'));
      const destination = sources.pop();
      for (const source of sources) {
        if (!from && !sent.includes(source))
          throw new Error(`.dockerignore keeps ${source} out of the build`);
        const origin = join(from?.root ?? context, source);
        const isIntoFolder = destination.endsWith('/') && statSync(origin).isFile();
        const target = locate(isIntoFolder ? join(destination, basename(source)) : destination);
        mkdirSync(dirname(target), { recursive: true });
        if (linked.includes(source)) symlinkSync(origin, target);
        else cpSync(origin, target, { recursive: true, verbatimSymlinks: true });
      }
    },
    RUN: (script) =>
      runTool(['sh', '-c', rewritePaths(script, locate)], {
        cwd: locate('.'),
        env: { ...toolEnv, ...stage.args },
      }),
    USER: (user) => (stage.user = user),
    ENTRYPOINT: (words) => (stage.entrypoint = JSON.parse(words)),
    CMD: (words) => (stage.cmd = JSON.parse(words)),
    VOLUME: (path) => (stage.volume = path),
    EXPOSE() {},
  };
  for (const [keyword, rest] of instructions(join(context, 'Dockerfile'))) await steps[keyword](rest);
  return stages;
}

/** The environment of a container of that stage, as this machine must see it. */
export function environmentOf(stage, overrides, locate) {
  const host = { PATH: process.env.PATH };
  const entries = Object.entries({ TMPDIR: '/tmp', ...stage.env, ...overrides });
  return Object.fromEntries(
    entries.map(([name, value]) => [name, expand(rewritePaths(value, locate), host)]),
  );
}
