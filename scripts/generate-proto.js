// Writes the messages and services of proto/ as TypeScript. Run it after editing a .proto file:
// a unit test fails until you do.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import protobuf from 'protobufjs';

const root = fileURLToPath(new URL('..', import.meta.url));
export const GENERATED_FILE = join(root, 'server/protocol/flight.generated.ts');

// As protocol/flight.ts decodes them.
const SCALARS = { bool: 'boolean', bytes: 'Buffer', int32: 'number', int64: 'number', string: 'string' };

const docOf = ({ comment }) => (comment ? `/** ${comment.replaceAll('\n', ' ')} */\n` : '');

function typeOf(field) {
  const { resolvedType, repeated } = field.resolve();
  const one = resolvedType?.name ?? SCALARS[field.type];
  if (!one || field.map || field.partOf) throw new Error(`cannot write the type of ${field.fullName}`);
  if (repeated) return `readonly ${one}[]`;
  return resolvedType instanceof protobuf.Type ? `${one} | null` : one;
}

function declare(node) {
  const { name } = node;
  if (node instanceof protobuf.Enum) {
    return [
      `${docOf(node)}export const ${name} = ${JSON.stringify({ ...node.values })} as const;`,
      `${docOf(node)}export type ${name} = (typeof ${name})[keyof typeof ${name}];`,
    ];
  }
  const nested = node.nestedArray.flatMap(declare);
  if (node instanceof protobuf.Type) {
    const fields = node.fieldsArray.map((field) => `readonly ${field.name}: ${typeOf(field)};`);
    const shape = fields.length > 0 ? `interface ${name} {${fields.join('')}}` : `type ${name} = object;`;
    return [...nested, `${docOf(node)}export ${shape}`];
  }
  if (node instanceof protobuf.Service) {
    const methods = node.methodsArray.map((one) => `${one.name}: [${one.requestType}, ${one.responseType}];`);
    return [
      `/** The request and the response of each method. */\nexport interface ${name}Methods {${methods.join('')}}`,
    ];
  }
  return nested;
}

/** The text that the generated file should have. */
export async function generate(folder = join(root, 'proto')) {
  const schema = new protobuf.Root();
  for (const file of readdirSync(folder).sort()) {
    if (!file.endsWith('.proto')) continue;
    protobuf.parse(readFileSync(join(folder, file), 'utf8'), schema, { alternateCommentMode: true });
  }
  const parts = [
    '// Generated from proto/ by scripts/generate-proto.js. Do not edit.',
    ...declare(schema),
    "/** The same definitions, for protobufjs's `Root.fromJSON`. */\n" +
      `export const PROTO_SCHEMA: object = ${JSON.stringify(schema.toJSON(), (key, value) => (key === 'comment' ? undefined : value))};`,
  ];
  return format(parts.join('\n\n'), { ...(await resolveConfig(GENERATED_FILE)), filepath: GENERATED_FILE });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(GENERATED_FILE, await generate());
