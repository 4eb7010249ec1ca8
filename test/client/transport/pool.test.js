import { EventEmitter } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { ConnectionPool } from '#client/transport/connection-pool.js';

t.test('for a second after a shortage, borrowers wait for a connection that is open', async (t) => {
  const pool = new ConnectionPool('http://127.0.0.1:1');
  const dialer = { maxConnections: 100, maxAgeMs: 60_000, open: () => new EventEmitter() };
  const lent = [];
  const borrow = (startedAtMs) =>
    pool.acquire({ dialer, startedAtMs, onConnection: (one) => lent.push(one) });
  borrow(0);
  pool.onShortage(10);
  borrow(20);
  borrow(30);
  t.equal(lent.length, 1);
  pool.release(lent[0]);
  await nextTurn();
  t.strictSame([lent.length, new Set(lent).size], [2, 1]);
  borrow(1010);
  t.strictSame([lent.length, new Set(lent).size], [4, 3]);
});
