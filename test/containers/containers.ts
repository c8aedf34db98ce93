// Runs containers' commands as plain processes: volumes are folders, and every host is loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { root, tempDir } from '../support/server.js';
import { runTool } from '../support/tools.js';
import { environmentOf, rewritePaths } from './dockerfile.js';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export class Containers {
  #ports = new Map();
  #started = [];

  /** `hosts` are the names by which the containers reach each other. */
  constructor(t, hosts = []) {
    this.hosts = hosts;
    this.volumes = tempDir(t);
    t.teardown(() => Promise.all(this.#started.map((container) => container.stop('SIGKILL'))));
  }

  /** The port of this machine that stands for a container's. */
  port(host, port) {
    const key = `${host}:${port}`;
    if (!this.#ports.has(key)) this.#ports.set(key, freePort());
    return this.#ports.get(key);
  }

  async #onLoopback(host, word, flag) {
    if (flag === '--advertise') return '127.0.0.1';
    if (flag === '--task-port') return String(await this.port(host, word));
    const address = word.match(new RegExp(`(${['0.0.0.0', ...this.hosts].join('|')})([:/])(\\d+)$`));
    if (!address) return word;
    const [whole, name, separator, port] = address;
    return word.replace(
      whole,
      `127.0.0.1${separator}${await this.port(name === '0.0.0.0' ? host : name, port)}`,
    );
  }

  /** `mounts` maps a path in the container to a volume's name, or to a `./folder` of the project. */
  async start({ host, image, args, env, mounts, workdir = '/' }) {
    const folders = Object.entries({ ...(image.volume && { [image.volume]: `${host}-own` }), ...mounts }).map(
      ([path, source]) => [path, join(source.startsWith('./') ? root : this.volumes, source)],
    );
    folders.forEach(([, folder]) => mkdirSync(folder, { recursive: true }));
    const locate = (path) => {
      const [mount, folder] = folders.find(([mount]) => `${path}/`.startsWith(`${mount}/`)) ?? [
        '',
        image.root,
      ];
      return join(folder, path.slice(mount.length));
    };
    const translate = (words) =>
      Promise.all(words.map((word, i) => this.#onLoopback(host, rewritePaths(word, locate), words[i - 1])));

    const options = { cwd: locate(workdir), env: environmentOf(image, env, locate) };
    const [program, ...rest] = await translate([...image.entrypoint, ...args]);
    const child = spawn(program, rest, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
    const container = {
      stdout: '',
      stderr: '',
      exited: once(child, 'close').then(([code, signal]) => code ?? signal),
      stop: (signal) => (child.kill(signal), container.exited),
      /** Whether a command succeeds beside the running program. */
      async passes(words) {
        if (child.exitCode !== null) throw new Error(`${host} exited: ${container.stderr}`);
        return runTool(await translate(words), options).then(
          () => true,
          () => false,
        );
      },
    };
    for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (container[name] += text));
    this.#started.push(container);
    return container;
  }
}
