// oidc-provider on the given loopback port, with a client `app` that gets tokens and `gateway` that checks them.
// The resource urn:jwt:NAME gives a JWT for the audience NAME, and urn:opaque:NAME an opaque token.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import Provider from 'oidc-provider';

const port = Number(process.argv[2]);
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const client = (id, secret) => ({
  client_id: id,
  client_secret: secret,
  grant_types: ['client_credentials'],
  redirect_uris: [],
  response_types: [],
});

const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys: [{ ...privateKey.export({ format: 'jwk' }), kid: randomUUID() }] },
  clients: [client('app', 'app-secret'), client('gateway', 'a secret: 100% +awkward')],
  ttl: { ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    revocation: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (_context, asker) => asker.clientId === 'gateway' },
    resourceIndicators: {
      getResourceServerInfo(_context, resource) {
        const [, accessTokenFormat, audience] = resource.split(':');
        return { accessTokenFormat, audience, scope: 'orders:read orders:write' };
      },
    },
  },
});
provider.listen(port, '127.0.0.1', () => console.log('listening'));
