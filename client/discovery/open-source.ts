import { NativeSource } from './native-source.js';
import type { Source, SourceContext } from './source.js';

export async function openSource(context: SourceContext): Promise<Source> {
  return new NativeSource(context);
}
