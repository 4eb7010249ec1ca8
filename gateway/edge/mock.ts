import { statSync } from 'node:fs';
import { extname } from 'node:path';
import type { Clock } from '../../core/clock.js';
import { messageOf, SettingsError } from '../../core/errors.js';
import { contentOf, type NamedFiles } from '../../core/named-files.js';
import type { MockSettings } from '../../core/settings/schema/edge.js';
import type { Answer, Filter, FilterContext } from '../filters/filter.js';
import { ORDER } from './common/order.js';

const LARGEST_FILE_BYTES = 16 << 20;
const TYPE_BY_EXTENSION = new Map([
  ['.json', 'application/json'],
  ['.xml', 'application/xml'],
  ['.html', 'text/html; charset=utf-8'],
  ['.txt', 'text/plain; charset=utf-8'],
  ['.csv', 'text/csv; charset=utf-8'],
]);

/** `mock: { status: 200, body: pong }`. It runs in the route phase, so every guard has had its say. */
export function mockFilter(settings: MockSettings, clock: Clock, files: NamedFiles): Filter {
  const { status, file, delay, whenHeader } = settings;
  const answer = file === undefined ? settings : answerFromFile(file, settings, files);
  const respondLater = (context: FilterContext): Promise<void> =>
    new Promise((resolve) => {
      const cancel = clock.after(delay, () => {
        context.respond(answer);
        resolve();
      });
      context.onEnd(() => {
        cancel();
        resolve();
      });
    });
  const terms = [
    file && `from ${file}`,
    delay && `after ${delay} ms`,
    whenHeader && `when ${whenHeader} is sent`,
  ];
  return {
    name: 'mock',
    phase: 'route',
    order: ORDER.mock,
    summary: [`answers ${status}`, ...terms].filter(Boolean).join(' '),
    run(context) {
      if (whenHeader !== undefined) {
        // Or a cache in front would hand one caller's mock to the others.
        context.response.headers.append('vary', whenHeader);
        if (!context.request.headers.has(whenHeader)) return undefined;
      }
      return delay > 0 ? respondLater(context) : context.respond(answer);
    },
  };
}

function answerFromFile(file: string, { status, headers }: MockSettings, files: NamedFiles): Answer {
  try {
    const found = files.has(file) ? undefined : statSync(file);
    if (found && (!found.isFile() || found.size > LARGEST_FILE_BYTES))
      throw new Error('expected a file of up to 16 MB');
    const type = TYPE_BY_EXTENSION.get(extname(file).toLowerCase()) ?? 'application/octet-stream';
    return { status, headers: { 'content-type': type, ...headers }, body: contentOf(file, files) };
  } catch (error) {
    throw new SettingsError(`mock.file: cannot use ${file}: ${messageOf(error)}`, { cause: error });
  }
}
