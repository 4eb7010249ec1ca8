import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { SignJWT } from 'jose';
import { freePort } from '../../harness/processes.js';
import { startUpstream } from '../measure/nginx.js';
import { judge } from '../measure/report.js';
import { type Contender, compare, underWrk } from '../measure/rounds.js';
import { SMALL, startShopGateway } from '../measure/shop-gateway.js';
import { figure } from '../measure/statistics.js';
import type { Scene } from '../scene/scene.js';

const USERS = 10_000;
const ISSUER = 'https://id.example.com';

function tokenOf(user: number, key: KeyObject): Promise<string> {
  return new SignJWT({ scope: 'orders:read orders:write', client_id: 'web' })
    .setProtectedHeader({ alg: 'RS256', kid: 'first' })
    .setSubject(`user-${user}`)
    .setIssuer(ISSUER)
    .setAudience('shop')
    .setIssuedAt()
    .setExpirationTime('1h')
    .sign(key);
}

/** A wrk script that sends each token of the file in turn. */
function inTurn(file: string): string {
  return `
    local requests, turn = {}, 0
    function init()
      for token in io.lines("${file}") do
        requests[#requests + 1] = wrk.format("GET", "${SMALL}", { Authorization = "Bearer " .. token })
      end
    end
    function request()
      turn = turn % #requests + 1
      return requests[turn]
    end`;
}

/** A gateway as it is really run, with a token check, a limit by user and the access log, beside a bare one. */
export async function withGuardsAndLog(scene: Scene): Promise<void> {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const keySet = JSON.stringify({ keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'first' }] });
  const providerPort = await freePort();
  const provider = createServer((_request, response) => response.end(keySet));
  await once(provider.listen(providerPort, '127.0.0.1').unref(), 'listening');
  const tokens = await Promise.all(Array.from({ length: USERS }, (_, user) => tokenOf(user, privateKey)));

  const upstream = await startUpstream(scene, 3);
  const guarded = async (name: string, users: number): Promise<Contender> => {
    const gateway = {
      accessLog: true,
      auth: { jwt: { jwks: `http://127.0.0.1:${providerPort}/`, issuer: ISSUER, audience: 'shop' } },
      rateLimit: { limit: 100_000_000, window: '1m', by: 'user' },
    };
    const logFile = join(scene.folder, `access-${users}.log`);
    const { url } = await startShopGateway(scene, upstream, { gateway, logFile });
    const file = scene.write(`tokens-${users}.txt`, tokens.slice(0, users).join('\n'));
    return underWrk(scene, name, { url, script: inTurn(file) });
  };
  const bare = underWrk(scene, 'Bare', { url: (await startShopGateway(scene, upstream)).url + SMALL });
  const loaded = [await guarded('One token', 1), await guarded(`${figure(USERS)} tokens in turn`, USERS)];
  const of = await compare('With an RS256 token, a limit by user and the access log', [bare, ...loaded]);
  for (const contender of loaded) {
    const ratio = of(contender).perSecond / of(bare).perSecond;
    judge(`${contender.name}, 0.7 of the bare rate`, figure(ratio), ratio >= 0.7);
  }
}
