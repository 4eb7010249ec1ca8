import { createHash, timingSafeEqual } from 'node:crypto';
import type { Filter } from 'waypost/gateway';

const expected = process.env.TOKEN;
// Throwing here stops the start. A gateway that ran without its guard would be worse.
if (!expected) throw new Error('Set the TOKEN environment variable.');

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

export default {
  name: 'token',
  phase: 'pre',
  summary: 'requires the shared token in X-Token',
  run(context) {
    const { headers } = context.request;
    const offered = headers.get('x-token') ?? '';
    if (!timingSafeEqual(digest(offered), digest(expected))) {
      context.refuse(401, 'The X-Token header is missing or wrong.');
    }
    // The services behind the gateway have no need to see it.
    headers.delete('x-token');
  },
} satisfies Filter;
