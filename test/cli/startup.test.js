import t from 'tap';
import { prepare } from '#cli/startup/servers.js';
import { settingsFolder } from '../support/settings.js';

const { write } = settingsFolder(t);
const prepared = (text) => prepare('gateway', { file: write('waypost.yml', text), env: {} });

t.test('a start reads its settings once, and a reload reads them again', async (t) => {
  const { settings, load } = await prepared('gateway: { prefix: /a }');
  t.equal((await load()).settings, settings);
  t.not((await load()).settings, settings);
});

t.test('an edit made while the server starts is taken up', async (t) => {
  const { load } = await prepared('gateway: { prefix: /a }');
  write('waypost.yml', 'gateway: { prefix: /edited }');
  t.equal((await load()).settings.gateway.prefix, '/edited');
});
