import { ServiceError } from '../pool/service-error.js';
import type { Target } from '../pool/types.js';
import { DescriptorType, type FlightDescriptor } from './proto.js';

export interface RequestedFunction extends Target {
  readonly version: string | undefined;
}

export function parseDescriptor(descriptor: FlightDescriptor | null | undefined): RequestedFunction {
  if (descriptor?.type !== DescriptorType.PATH || descriptor.path.length < 1 || descriptor.path.length > 2) {
    throw new ServiceError(
      'bad_input',
      'name the function with a PATH descriptor: [name] or [name, version]',
    );
  }
  const [suffixed, version] = descriptor.path;
  const at = suffixed.indexOf('@');
  if (at < 0) return { name: suffixed, dialect: 'arrow', version };
  const dialect = suffixed.slice(at + 1);
  if (dialect !== 'risingwave' && dialect !== 'databend') {
    const message = `${JSON.stringify(suffixed)} asks for an unknown dialect: use @risingwave, @databend or no suffix`;
    throw new ServiceError('unknown_function', message);
  }
  return { name: suffixed.slice(0, at), dialect, version };
}
