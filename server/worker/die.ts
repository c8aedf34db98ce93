/** Ends the worker at once, from any thread, with the processes that its functions started. */
export function die(): void {
  process.kill(-process.pid, 'SIGKILL');
}
