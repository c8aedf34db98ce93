import { Command, type Option } from 'commander';

/** Gathers the values of a flag that may be repeated. */
export function repeatable(value: string, earlier: string[] | undefined): string[] {
  return [...(earlier ?? []), value];
}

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
