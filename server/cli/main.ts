import { printError } from './output.js';
import { createProgram } from './program.js';

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await createProgram().parseAsync();
} catch (error) {
  printError(error);
  // Whatever the failed command left open must not keep the process alive.
  process.stderr.write('', () => process.exit(1));
}
