import { fallback } from 'waypost/gateway';

export default fallback({
  name: 'orders-fallback',
  services: ['orders'],
  answer(cause, { request }) {
    // A write that failed must not look as if it had worked.
    if (request.method !== 'GET') return undefined;
    return {
      status: 503,
      headers: { 'retry-after': 5 },
      body: { message: 'Orders are unavailable for a moment.', reason: cause.code },
    };
  },
});
