import type { Command } from 'commander';

/** Gathers the values of a flag that may be repeated. */
export function repeatable(value: string, earlier: string[] | undefined): string[] {
  return [...(earlier ?? []), value];
}

export function addExamples(command: Command, ...examples: string[]): void {
  command.addHelpText('after', `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

/** Gives every flag of every command that has no variable yet the one named after it. */
export function bindEnvironment(command: Command): void {
  for (const option of command.options) {
    if (option.long === '--version') continue;
    option.envVar ??= `FLIGHT_UDF_${option.name().toUpperCase().replaceAll('-', '_')}`;
    // Commander takes any value at all, even 'false', as switching a flag on.
    const value = process.env[option.envVar];
    const isOff =
      value === '' || (!option.required && !option.optional && /^(0|false|no|off)$/i.test(value ?? ''));
    if (isOff) Reflect.deleteProperty(process.env, option.envVar);
  }
  command.commands.forEach(bindEnvironment);
}
