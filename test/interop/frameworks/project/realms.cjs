// Jest runs a test in a realm of its own, where `instanceof` fails for what Node itself makes.
module.exports = ({ createClient, ConnectionError, register }, { startRegistry }, { startGateway }) => {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };

  test('a refused connection is known for one, and falls back', async () => {
    const gone = await startRegistry({ port: 0, logger });
    await gone.close();
    const services = { orders: { servers: [gone.url] } };
    const client = createClient({ registry: { discover: false }, services, logger });
    await expect(client.fetch('http://orders/')).rejects.toBeInstanceOf(ConnectionError);
    const answer = await client.fetch('http://orders/', { fallback: ({ message }) => new Response(message) });
    expect(await answer.text()).toMatch('ECONNREFUSED');
    await client.close();
  });

  test('a registry, a gateway and a registration run in the test', async () => {
    const registry = await startRegistry({ port: 0, logger });
    const { port } = new URL(registry.url);
    const registration = await register({ registry: registry.url, service: 'self', port, logger });
    const gateway = await startGateway({ port: 0, registry: registry.url, logger });
    expect(await (await fetch(`${gateway.url}/self/health`)).json()).toMatchObject({ status: 'UP' });
    await registration.close();
    await gateway.close();
    await registry.close();
  }, 30_000);
};
