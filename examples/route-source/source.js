import { readFile } from 'node:fs/promises';

/** Stands in for `SELECT * FROM routes ORDER BY position`. */
async function selectRows() {
  return JSON.parse(await readFile(new URL('table.json', import.meta.url), 'utf8'));
}

/** @type {import('waypost/gateway').RouteSource} */
export default {
  interval: '2s',
  async routes() {
    const rows = await selectRows();
    return rows
      .filter((row) => row.enabled)
      .map(({ name, pattern, service, text }) => ({
        id: name,
        path: pattern,
        ...(service ? { service } : { mock: { body: text } }),
      }));
  },
};
