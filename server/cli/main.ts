// The `flight-udf` program. commands/ has one file for each command. The files beside this one are what several
// commands share, or what one of them loads only when it runs.
import { createProgram } from './commands/index.js';
import { printError } from './output.js';

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  const program = await createProgram();
  await program.parseAsync();
} catch (error) {
  printError(error);
  // Whatever the failed command left open must not keep the process alive.
  process.stderr.write('', () => process.exit(1));
}
