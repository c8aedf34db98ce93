// `npm run soak -- [endurance|accidents|backpressure|scaling]... [--minutes 10]`: checks that take too long, or
// depend too much on a quiet machine, for the test suite. Linux only: memory and descriptors come from /proc.
import { parseArgs } from 'node:util';
import { accidents } from './soak/accidents.js';
import { backpressure } from './soak/backpressure.js';
import { endurance } from './soak/endurance.js';
import { scaling } from './soak/scaling.js';

const sections = { accidents, backpressure, scaling, endurance };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { minutes: { type: 'string', default: '10' } },
});
const minutes = Number(values.minutes);
if (!(minutes > 0 && minutes <= 1440) || positionals.some((name) => !Object.hasOwn(sections, name))) {
  console.error(`usage: npm run soak -- [${Object.keys(sections).join('|')}]... [--minutes 10]`);
  process.exit(2);
}

for (const name of positionals.length > 0 ? positionals : Object.keys(sections)) {
  console.log(`\n${name}`);
  /** @type {(() => unknown)[]} */
  const cleanUps = [];
  /** @type {import('./soak/measure.js').Run} */
  const run = {
    minutes,
    teardown: (cleanUp) => void cleanUps.push(cleanUp),
    check(holds, finding) {
      console.log(`  ${holds ? 'ok    ' : 'FAILED'} ${finding}`);
      if (!holds) process.exitCode = 1;
    },
  };
  try {
    await sections[name](run);
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}
