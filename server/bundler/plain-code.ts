// The author's source as the tracer reads it.
import { transform } from 'esbuild';
import { loaderOf } from './build-options.js';

/** JavaScript without types, comments or spaces. Text that does not parse comes back as it is. */
export async function plainCode(path: string, text: string): Promise<string> {
  try {
    const { code } = await transform(text, {
      loader: loaderOf(path),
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
