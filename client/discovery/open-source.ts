import type { Source, SourceContext } from './source.js';

export async function openSource({ connection, sink }: SourceContext): Promise<Source> {
  return { follow: () => sink.lost(new Error(`No source reads ${connection.dialect} yet.`)), close() {} };
}
