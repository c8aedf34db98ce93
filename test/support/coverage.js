// Records which lines of server/ this process runs, when COVERAGE_FOLDER names a place for the record.
// It is plain JavaScript and changes no code, because gateways and commands under test import it too.
// NODE_V8_COVERAGE would do the same, but Node hands that on to the workers, which are held to limits of time
// and memory, and it also records every dependency.
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { Session } from 'node:inspector';
import { findSourceMap } from 'node:module';
import { join } from 'node:path';

const folder = process.env.COVERAGE_FOLDER;
const [source, built] = ['server', 'dist'].map((name) => new URL(`../../${name}/`, import.meta.url).href);

/** The script's source map, in the form in which Node stores it beside V8's counts. */
function sourceMapOf(url) {
  if (url.startsWith(source)) {
    const { payload, lineLengths } = findSourceMap(url);
    // tsx gives `[null]` as the source's text, which c8 would take for a file of one line.
    return { data: { ...payload, sourcesContent: undefined }, lineLengths };
  }
  const data = JSON.parse(readFileSync(new URL(`${url}.map`), 'utf8'));
  const lines = readFileSync(new URL(url), 'utf8').split('\n');
  return {
    data: { ...data, sources: data.sources.map((path) => new URL(path, url).href) },
    lineLengths: lines.map((line) => line.length),
  };
}

function writeRecord(scripts) {
  const isOurs = (url) =>
    url.startsWith(source) || (url.startsWith(built) && url !== `${built}flight-udf.js`);
  const result = scripts.filter(({ url }) => isOurs(url));
  const maps = Object.fromEntries(result.map(({ url }) => [url, sourceMapOf(url)]));
  writeFileSync(join(folder, `${randomUUID()}.json`), JSON.stringify({ result, 'source-map-cache': maps }));
}

if (folder) {
  const session = new Session();
  session.connect();
  session.post('Profiler.enable');
  session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  process.on('exit', () => {
    session.post('Profiler.takePreciseCoverage', (error, coverage) => {
      if (error) throw error;
      writeRecord(coverage.result);
    });
  });
}
