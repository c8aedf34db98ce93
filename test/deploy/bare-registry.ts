// The registry without a server: declarations are made up here, where a trial worker would report them.
import { BUNDLE_HEADER } from '../../server/protocol/index.js';
import { activate, Registry } from '../../server/registry/index.js';

export const author = { by: 'test', prefix: '' };
export const openRegistry = (folder) => Registry.open(folder, { info() {}, warn() {}, error() {} });

export function releaseOf({ version, settingsId, env }, names) {
  const facts = {
    kind: 'scalar',
    volatility: 'stable',
    argumentCount: 0,
    signature: '',
    sqlSignature: '',
    schema: '',
  };
  return {
    version,
    settingsId,
    env,
    source: 'made-up.ts',
    functions: names.map((name) => ({ name, ...facts })),
  };
}

export async function registerText(registry, names, text) {
  const { version } = await registry.upload(
    Buffer.from(`${BUNDLE_HEADER}\n// ${text}\n${' '.repeat(50_000)}`),
  );
  const release = releaseOf(registry.deploymentOf(version, { TEXT: text }), names);
  await registry.change('register', author, (draft) => activate(draft, [release], {}));
  await registry.forgetUploads([version]);
  return version;
}
