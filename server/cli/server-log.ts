// The server's log: JSON lines, or text where a person is watching.
import { pino, destination, type Logger } from 'pino';
import { terminalSafe } from './output.js';

/** The values of `--log-format` and `--log-level`. */
export interface LogOptions {
  readonly logFormat: 'auto' | 'json' | 'text';
  readonly logLevel: 'debug' | 'info' | 'warn' | 'error';
}

/** A reader that has stopped costs log lines beyond this, and never blocks the gateway. */
const MAX_UNWRITTEN_BYTES = 16 << 20;

function logLineAsText(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as { time: string; level: string; msg?: string };
  const details = Object.entries(fields).map(([key, value]) => `${key}=${JSON.stringify(value)}`);
  // Indented, so that a function's output cannot pass for a line of the server's own.
  const message = (msg ?? '').split('\n').map(terminalSafe).join('\n    ');
  return `${time.slice(11, 23)} ${level.toUpperCase().padEnd(5)} ${message}  ${terminalSafe(details.join(' '))}\n`;
}

/** A logger that writes to standard output without ever blocking. */
export function createLog({ logFormat, logLevel }: LogOptions): Logger {
  const output = destination({ fd: 1, sync: false, maxLength: MAX_UNWRITTEN_BYTES, maxWrite: 1 << 16 });
  output.on('error', () => undefined);
  const asText = logFormat === 'text' || (logFormat === 'auto' && process.stdout.isTTY);
  return pino(
    {
      level: logLevel,
      base: undefined,
      timestamp: () => `,"time":"${new Date().toISOString()}"`,
      formatters: { level: (level) => ({ level }) },
    },
    asText ? { write: (line) => void output.write(logLineAsText(line)) } : output,
  );
}
