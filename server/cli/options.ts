// What commands build their flags and their help from.
import { Command, InvalidArgumentError, Option } from 'commander';
import { formatBytes } from '../protocol/index.js';

/** Gathers the values of a flag that may be repeated. */
export function repeatable(value: string, earlier: string[] | undefined): string[] {
  return [...(earlier ?? []), value];
}

/** The flag `--include`, of the commands that bundle modules. */
export function includeOption(): Option {
  const description = 'also ship a file or folder that the code opens by a path that it computes';
  return new Option('--include <path>', description).argParser(repeatable);
}

/** Ends a command's help with example command lines. Every command has at least one. */
export function addExamples(command: Command, ...examples: string[]): void {
  command.addHelpText('after', `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

/** A command whose every flag has an environment variable: by default, the one named after it. */
export class EnvironmentCommand extends Command {
  override createCommand(name?: string): Command {
    return new EnvironmentCommand(name);
  }

  override addOption(option: Option): this {
    const variable = option.envVar ?? `FLIGHT_UDF_${option.name().toUpperCase().replaceAll('-', '_')}`;
    // Commander takes any value at all, even 'false', as switching a flag on.
    const value = process.env[variable];
    const isSwitch = !option.required && !option.optional;
    if (value === '' || (isSwitch && /^(0|false|no|off)$/i.test(value ?? ''))) {
      Reflect.deleteProperty(process.env, variable);
    }
    return super.addOption(option.env(variable));
  }
}

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
/** A timer set for longer than about 24 days fires at once. */
const MAX_DURATION_MS = 7 * 24 * MILLISECONDS.h;

/** Reads a positive whole number. */
export function parseCount(text: string): number {
  if (/^[1-9]\d{0,5}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 1 to 999999.');
}

/** Reads a time such as `30s`, as milliseconds. */
export function parseDuration(text: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h)$/.exec(text.trim()) ?? [];
  const ms = Math.round(Number(amount) * MILLISECONDS[unit]);
  if (ms >= 1 && ms <= MAX_DURATION_MS) return ms;
  throw new InvalidArgumentError('Give a time with its unit, such as 500ms, 30s or 5m, from 1ms to 168h.');
}

/** Makes a reader of sizes such as `64MB`, as bytes, that refuses any outside the range. */
export function sizeParser(least: number, most: number): (text: string) => number {
  return (text) => {
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([kmg])i?b?$/i.exec(text.trim()) ?? [];
    const bytes = Math.round(Number(amount) * 1024 ** (1 + 'kmg'.indexOf(unit.toLowerCase())));
    if (bytes >= least && bytes <= most) return bytes;
    const range = `from ${formatBytes(least)} to ${formatBytes(most)}`;
    throw new InvalidArgumentError(`Give a size with its unit, such as 512MB or 2GB, ${range}.`);
  };
}
