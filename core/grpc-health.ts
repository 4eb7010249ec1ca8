import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from 'node:http2';
import type { ConnectionOptions } from 'node:tls';
import { codeOf, messageOf } from './errors.js';
import { parseGrpcStatus } from './grpc.js';
import { hostPort } from './text.js';

export interface GrpcHealthProbe {
  readonly host: string;
  readonly port: number;
  /** Left out, the connection is plain. `{}` trusts the system's authorities. */
  readonly tls?: ConnectionOptions | undefined;
  /** The service to ask about. An empty name means the whole server. */
  readonly service: string;
  /** Ends the probe, and is its only time limit. */
  readonly signal: AbortSignal;
}

/** `answered` tells a server's own verdict from a failure to get one. `reason` holds none of the server's text. */
export type GrpcHealth =
  | { readonly serving: true }
  | { readonly serving: false; readonly answered: boolean; readonly reason: string };

/** The answer is 7 bytes. This leaves room for fields that the protocol may gain. */
const LONGEST_ANSWER_BYTES = 4096;
const PREFIX_BYTES = 5;
const SERVING_STATUSES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'];
const [VARINT, FIXED_64, LENGTH_DELIMITED, FIXED_32] = [0, 1, 2, 5];

/** Calls `grpc.health.v1.Health/Check` on a connection of its own. It never rejects. */
export async function checkGrpcHealth(probe: GrpcHealthProbe): Promise<GrpcHealth> {
  const { host, port, tls, service, signal } = probe;
  let session: ClientHttp2Session | undefined;
  try {
    signal.throwIfAborted();
    const origin = `${tls ? 'https' : 'http'}://${hostPort(host, port)}`;
    // The signal goes on to the socket, which Node would otherwise leave to connect for minutes.
    const options = { ...tls, signal, settings: { enablePush: false } };
    session = connect(origin, options);
    const { headers, body } = await ask(session, hostPort(host, port), service, signal);
    const reason = faultIn(headers, body);
    return reason === undefined ? { serving: true } : { serving: false, answered: true, reason };
  } catch (error) {
    const reason = signal.aborted ? 'no answer in time' : describe(error);
    return { serving: false, answered: false, reason };
  } finally {
    session?.destroy();
  }
}

/** `headers` includes the trailers. */
function ask(
  session: ClientHttp2Session,
  authority: string,
  service: string,
  signal: AbortSignal,
): Promise<{ headers: IncomingHttpHeaders; body: Buffer }> {
  return new Promise((resolve, reject) => {
    const headers: IncomingHttpHeaders = {};
    let body = Buffer.alloc(0);
    const stream = session.on('error', reject).request(
      {
        ':method': 'POST',
        ':authority': authority,
        ':path': '/grpc.health.v1.Health/Check',
        'content-type': 'application/grpc',
        te: 'trailers',
      },
      { signal },
    );
    // A stream that waits for its connection does not follow its signal.
    const onAbort = (): void => reject(signal.reason);
    signal.addEventListener('abort', onAbort);
    session.once('close', () => signal.removeEventListener('abort', onAbort));
    stream
      .on('response', (head) => Object.assign(headers, head))
      .on('trailers', (trailers) => Object.assign(headers, trailers))
      .on('data', (chunk: Buffer) => {
        body = Buffer.concat([body, chunk]);
        if (body.length > LONGEST_ANSWER_BYTES) reject(new Error('the answer is too long'));
      })
      .on('error', (error) => reject(error.cause ?? error))
      .on('close', () =>
        ':status' in headers
          ? resolve({ headers, body })
          : reject(new Error('the connection was closed without an answer')),
      )
      .end(requestFor(service));
  });
}

function describe(error: unknown): string {
  const code = codeOf(error);
  return code === 'ERR_HTTP2_ERROR' ? 'it does not speak HTTP/2' : (code ?? messageOf(error));
}

function faultIn(headers: IncomingHttpHeaders, body: Buffer): string | undefined {
  const httpStatus = Number(headers[':status']);
  if (headers['grpc-status'] === undefined) return `it answered HTTP ${httpStatus} with no gRPC status`;
  const status = parseGrpcStatus(headers['grpc-status']);
  if (status === 'UNIMPLEMENTED') return 'it has no gRPC health service';
  if (status === 'NOT_FOUND') return 'its health service does not know that name';
  if (status !== 'OK') return `its health service failed with ${status}`;
  const serving = servingStatusIn(body);
  if (serving === undefined) return 'the answer of its health service cannot be read';
  return serving === 'SERVING' ? undefined : `its health service says ${serving}`;
}

/** One uncompressed message, whose field 1 is the name. */
function requestFor(service: string): Buffer {
  const name = Buffer.from(service);
  const length: number[] = [];
  for (let rest = name.length; rest > 0; rest >>>= 7) length.push(rest > 0x7f ? (rest & 0x7f) | 0x80 : rest);
  const message = Buffer.from(name.length === 0 ? [] : [(1 << 3) | LENGTH_DELIMITED, ...length, ...name]);
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** Field 1 of one uncompressed message. Protobuf leaves out a zero, and a reader must pass over other fields. */
function servingStatusIn(body: Buffer): string | undefined {
  if (body.length < PREFIX_BYTES || body[0] !== 0 || body.readUInt32BE(1) !== body.length - PREFIX_BYTES)
    return undefined;
  let at = PREFIX_BYTES;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1; ; scale *= 0x80) {
      const byte = body[at++] ?? 0;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  };
  let status = 0;
  while (at < body.length) {
    const key = varint();
    const wireType = key % 8;
    const value = wireType === VARINT || wireType === LENGTH_DELIMITED ? varint() : 0;
    if (key === ((1 << 3) | VARINT)) status = value;
    else if (wireType === LENGTH_DELIMITED) at += value;
    else if (wireType === FIXED_64) at += 8;
    else if (wireType === FIXED_32) at += 4;
    else if (wireType !== VARINT) return undefined;
  }
  return at === body.length ? SERVING_STATUSES[status] : undefined;
}
