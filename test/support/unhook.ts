// tap puts its loaders into every process that a test starts, whatever environment the test gives it. They
// would slow each server and worker, and change what is under test.
import processOnSpawn from 'process-on-spawn';

processOnSpawn.removeAllListeners();
for (const name of Object.keys(process.env)) {
  if (name === 'NODE_OPTIONS' || name.startsWith('_TAPJS_PROCESSINFO_')) delete process.env[name];
}
