import { NativeSource } from './native-source.js';
import type { Source, SourceContext } from './source.js';

export async function openSource(context: SourceContext): Promise<Source> {
  if (context.connection.dialect === 'native') return new NativeSource(context);
  const { EurekaSource } = await import('./eureka-source.js');
  return new EurekaSource(context);
}
