// Runs one function of bodies.js over plain arrays on one thread, with no Arrow and no server.
// Usage: node bare-loop.js NAME SECONDS < columns.json. Prints rows a second and the answers, as JSON.
import { json } from 'node:stream/consumers';
import * as bodies from './bodies.js';

const [name, seconds] = process.argv.slice(2);
const body = bodies[name];
const columns = await json(process.stdin);
const [a, b, c, d] = columns;
const answers = Array.from(a, (_, i) => body(...columns.map((column) => column[i])));

const pass = {
  1() {
    for (let i = 0; i < a.length; i++) answers[i] = body(a[i]);
  },
  2() {
    for (let i = 0; i < a.length; i++) answers[i] = body(a[i], b[i]);
  },
  4() {
    for (let i = 0; i < a.length; i++) answers[i] = body(a[i], b[i], c[i], d[i]);
  },
}[columns.length];

/** @param {number} ms */
function rowsPerSecond(ms) {
  const began = performance.now();
  let passes = 0;
  for (; performance.now() - began < ms; passes++) pass();
  return (passes * a.length * 1000) / (performance.now() - began);
}

const [, ...afterWarmUp] = Array.from({ length: 4 }, () => rowsPerSecond((seconds * 1000) / 4));
console.log(JSON.stringify({ rate: afterWarmUp.sort((x, y) => x - y)[1], answers }));
