// The kernel holds the lock, so it ends with the process however that dies, and no pid is ever trusted.
import { spawnSync } from 'node:child_process';
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { UdfError } from '../protocol/index.js';

type Unlock = () => void;

const CREATE = constants.O_RDWR | constants.O_CREAT;
const O_EXLOCK = process.platform === 'win32' ? 0x10000000 : 0x20 | constants.O_NONBLOCK;
// A server that was killed a moment ago may not be gone yet.
const ATTEMPTS = 6;
const PAUSE_MS = 100;

function lockOnOpen(path: string): Unlock | undefined {
  try {
    const fd = openSync(path, CREATE | O_EXLOCK, 0o600);
    return () => closeSync(fd);
  } catch (error) {
    if (['EAGAIN', 'EBUSY'].includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

// Node has no flock(2). The lock that flock(1) takes on a shared descriptor stays after that program exits.
function flock(fd: number): 'locked' | 'taken' | 'unsupported' {
  const { status, stderr } = spawnSync('flock', ['-n', '3'], {
    stdio: ['ignore', 'ignore', 'pipe', fd],
    env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` },
  });
  if (status === 0) return 'locked';
  return status === 1 && stderr.length === 0 ? 'taken' : 'unsupported';
}

function bindAbstractSocket(fd: number): Promise<Unlock | undefined> {
  const { dev, ino } = fstatSync(fd, { bigint: true });
  const server = createServer((socket) => socket.destroy()).unref();
  return new Promise((resolve, reject) => {
    server.on('error', (error: NodeJS.ErrnoException) =>
      error.code === 'EADDRINUSE' ? resolve(undefined) : reject(error),
    );
    server.listen(`\0flight-udf-lock-${dev}-${ino}`, () => resolve(() => server.close()));
  });
}

async function lockOnLinux(path: string, log: Logger): Promise<Unlock | undefined> {
  const fd = openSync(path, CREATE, 0o600);
  const outcome = flock(fd);
  if (outcome === 'locked') return () => closeSync(fd);
  const unbind = outcome === 'unsupported' ? await bindAbstractSocket(fd) : undefined;
  if (!unbind) {
    closeSync(fd);
    return undefined;
  }
  log.warn("flock is not usable here, so the data folder's lock does not reach other containers");
  return () => {
    unbind();
    closeSync(fd);
  };
}

/** Takes the data folder for this process, and returns how to release it. Throws if another server has it. */
export async function lockFolder(dataDir: string, log: Logger): Promise<Unlock> {
  const path = join(dataDir, 'lock');
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const unlock = process.platform === 'linux' ? await lockOnLinux(path, log) : lockOnOpen(path);
    if (unlock) return unlock;
    await sleep(PAUSE_MS);
  }
  throw new UdfError(
    'conflict',
    `the data folder ${dataDir} is locked: it is in use by another server. ` +
      'Stop that one, or give this one its own --data-dir',
  );
}
