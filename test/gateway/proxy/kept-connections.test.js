import t from 'tap';
import { gatewayFrom } from '../../support/gateway.js';
import { startServer } from '../../support/servers.js';
import { settingsFolder } from '../../support/settings.js';

t.test('a Spring file’s url route outlasts a target that closes kept connections, as in Zuul', async (t) => {
  const used = new WeakSet();
  const target = await startServer(t, ({ socket }, response) => {
    if (used.has(socket)) socket.destroy();
    else response.end();
    used.add(socket);
  });
  const file = settingsFolder(t).write('a.properties', `zuul.routes.old.url=${target.url}`);
  const gateway = await gatewayFrom(t, file);
  const statuses = [];
  for (const method of ['GET', 'GET', 'GET', 'GET', 'GET', 'GET', 'POST'])
    statuses.push((await gateway.send('/old/', { method })).status);
  t.strictSame(statuses, [200, 200, 200, 200, 200, 200, 502], 'a POST may have been processed');
});
