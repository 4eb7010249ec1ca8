import { once } from 'node:events';
import { connect } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Client } from 'undici';
import type { HealthCheck } from '../../client/registration/health.js';
import { parseAddress, readAuthority } from '../../core/connection/addresses.js';
import { parseJson } from '../../core/connection/errors.js';
import { SettingsError } from '../../core/errors.js';
import { checkGrpcHealth, type GrpcHealthProbe } from '../../core/grpc-health.js';
import { isStatus, type Status } from '../../core/instance.js';
import { readUpTo } from '../../core/read-up-to.js';
import type { SidecarSettings } from '../../core/settings/schema/sidecar.js';
import { isRecord } from '../../core/text.js';

/** A longer answer is judged by its HTTP status alone. */
const MAX_HEALTH_BYTES = 2 ** 20;

interface ProgramAddress {
  readonly host: string | undefined;
  readonly port: number;
  readonly secure: boolean;
}

/** Asks the program's health URL or its gRPC health service. When it has neither, tries its port. */
export function programHealth(
  settings: SidecarSettings,
  { host, port, secure }: ProgramAddress,
): HealthCheck {
  const { healthUrl, healthGrpc } = settings;
  if (healthUrl !== undefined && healthGrpc !== undefined)
    throw new SettingsError('sidecar: expected healthUrl or healthGrpc, but not both.');
  if (healthUrl !== undefined) return urlCheck(healthUrl, settings);
  // A program may listen on loopback only, or only on the address that it is registered under.
  const hosts = host === undefined ? ['127.0.0.1', '::1'] : ['127.0.0.1', '::1', host];
  if (healthGrpc !== undefined)
    return grpcCheck(hosts, { port, service: healthGrpc, tls: secure ? tlsOf(settings) : undefined });
  return async (signal) => {
    let refusal: unknown;
    for (const candidate of hosts) {
      const socket = connect({ host: candidate, port });
      try {
        await once(socket, 'connect', { signal });
        return true;
      } catch (error) {
        refusal ??= error;
      } finally {
        socket.destroy();
      }
    }
    throw refusal;
  };
}

function grpcCheck(hosts: readonly string[], probe: Omit<GrpcHealthProbe, 'host' | 'signal'>): HealthCheck {
  return async (signal) => {
    let reason: string | undefined;
    for (const host of hosts) {
      const health = await checkGrpcHealth({ ...probe, host, signal });
      if (health.serving) return true;
      if (health.answered) throw new Error(health.reason);
      reason ??= health.reason;
    }
    throw new Error(`its gRPC health service gave no answer: ${reason}`);
  };
}

function tlsOf({
  healthCa,
  verifyHostname,
}: SidecarSettings): Pick<ConnectionOptions, 'ca' | 'checkServerIdentity'> {
  return {
    ...(healthCa !== undefined && { ca: readAuthority('sidecar.healthCa', healthCa) }),
    ...(!verifyHostname && { checkServerIdentity: () => undefined }),
  };
}

function urlCheck(url: string, settings: SidecarSettings): HealthCheck {
  const { origin, pathname, search } = new URL(url);
  const headers = {
    accept: 'application/json, */*',
    authorization: parseAddress(url, undefined).authorization,
  };
  const tls = tlsOf(settings);
  return async (signal) => {
    // A connection for each check, since an idle one would block a program that serves one at a time.
    const client = new Client(origin, { connect: tls });
    try {
      const { statusCode, body } = await client.request({
        method: 'GET',
        path: pathname + search,
        headers,
        signal,
      });
      return statusFrom(statusCode, (await readUpTo(body, MAX_HEALTH_BYTES))?.toString() ?? '');
    } finally {
      await client.destroy();
    }
  };
}

/** Reads `{"status":"UP"}` and `{"status":{"code":"UP"}}`, as Spring's actuator writes them. */
function statusFrom(statusCode: number, text: string): Status {
  const body = parseJson(text);
  const field = isRecord(body) ? body.status : undefined;
  const word = isRecord(field) ? field.code : field;
  const stated = typeof word === 'string' ? word.toUpperCase() : undefined;
  if (isStatus(stated) && stated !== 'UP') return stated;
  if (statusCode < 300) return 'UP';
  throw new Error(`the health URL answered ${statusCode}`);
}
