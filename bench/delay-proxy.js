// A slow link on loopback: forwards TCP to a local port, and holds every byte for half the round trip.
// Usage: node delay-proxy.js PORT ROUND_TRIP_MS. Prints the port that it listens on.
import { connect, createServer } from 'node:net';

const [port, roundTripMs] = process.argv.slice(2).map(Number);

/**
 * @param {import('node:net').Socket} from
 * @param {import('node:net').Socket} to
 */
function forward(from, to) {
  /** @type {{ due: number, deliver: () => void }[]} */
  const queue = [];

  // A timer may fire early, so the clock decides.
  function release() {
    while (queue.length > 0 && queue[0].due <= performance.now()) queue.shift().deliver();
    if (queue.length > 0) setTimeout(release, queue[0].due - performance.now());
  }

  /** @param {() => void} deliver */
  function hold(deliver) {
    if (queue.push({ due: performance.now() + roundTripMs / 2, deliver }) === 1) release();
  }

  from.on('data', (chunk) => hold(() => to.write(chunk)));
  from.on('close', () => hold(() => to.end()));
  from.on('error', () => to.destroy());
}

const server = createServer({ noDelay: true }, (caller) => {
  const upstream = connect({ host: '127.0.0.1', port, noDelay: true });
  forward(caller, upstream);
  forward(upstream, caller);
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
