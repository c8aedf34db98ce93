// Source code as the tracer reads it.
import { transform } from 'esbuild';
import { isScript, loaderOf } from './build-options.js';

/** JavaScript without types, comments or spaces. Text that does not parse comes back as it is. */
export async function plainCode(path: string, text: string): Promise<string> {
  try {
    const { code } = await transform(text, {
      loader: isScript(path) ? loaderOf(path) : 'js',
      target: 'node22',
      charset: 'utf8',
      minifyWhitespace: true,
      legalComments: 'none',
      tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
    });
    return code;
  } catch {
    return text;
  }
}
