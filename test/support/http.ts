import { once } from 'node:events';
import { createServer } from 'node:http';

/** Serves HTTP on a free local port until the test `t` ends, and returns the URL. */
export async function serveHttp(t, handle) {
  const server = createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (server.close(), server.closeAllConnections()));
  return `http://127.0.0.1:${server.address().port}`;
}

/** The most of these times, which are in order, that lie in any one window of `windowMs`. */
export function mostInWindow(times, windowMs) {
  let [most, first] = [0, 0];
  times.forEach((time, index) => {
    while (time - times[first] >= windowMs) first++;
    most = Math.max(most, index - first + 1);
  });
  return most;
}
