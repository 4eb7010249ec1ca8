import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { type Fields, writeRecord } from '../../core/eureka/write.js';
import type { RegistryContext } from '../http/context.js';
import type { Catalog, ListingDraft } from './listings/catalog.js';
import { type Entry, recordOf } from './listings/listing.js';
import type { Form, Printer } from './listings/printer.js';
import { NODE_HEADER, OWN_REQUEST_STATUS } from './peers/batch.js';
import type { Replication } from './peers/replication.js';
import { type EurekaRequest, type EurekaRoute, targetOf } from './protocol/requests.js';
import { syntaxFor, XML_SYNTAX } from './protocol/syntax.js';

/** A larger body is streamed from the shared pieces, so that a slow reader holds no copy of its own. */
const MAX_JOINED_BYTES = 2 ** 19;

/** `gzip`, unless its weight is zero. */
const OFFERS_GZIP = /gzip(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i;

interface Readers {
  readonly catalog: Catalog;
  readonly printer: Printer;
  readonly replication: Replication;
}

export function readRoutes(app: FastifyInstance, context: RegistryContext, readers: Readers): void {
  const { registry } = context;
  const { catalog, printer, replication } = readers;

  const get = (path: string, handler: (request: EurekaRequest, reply: FastifyReply) => unknown): void => {
    app.get<EurekaRoute>(path, { config: { need: 'read', whileStarting: true } }, async (request, reply) => {
      if (request.headers[NODE_HEADER] === replication.nodeId) return reply.code(OWN_REQUEST_STATUS).send();
      // 403 is how a Eureka server says that its list is not whole yet.
      return context.status().ready ? handler(request, reply) : reply.code(403).send();
    });
  };

  const getList = (path: string, select: (request: EurekaRequest) => ListingDraft, zippable: boolean): void =>
    get(path, async (request, reply) => {
      const form = formOf(request);
      if (!zippable || !OFFERS_GZIP.test(request.headers['accept-encoding'] ?? '')) {
        return sendChunks(reply, form, await printer.applications(select(request), form));
      }
      const body = await printer.zippedApplications(select(request), form);
      return sendChunks(reply.header('content-encoding', 'gzip'), form, [body]);
    });

  getList('/apps', () => catalog.all(), true);
  getList('/apps/delta', () => catalog.delta(), true);
  getList('/vips/:address', ({ params }) => catalog.atAddress('vipAddress', params.address), false);
  getList('/svips/:address', ({ params }) => catalog.atAddress('secureVipAddress', params.address), false);

  get('/apps/:service', async (request, reply) => {
    const pages = catalog.service(targetOf(request).service);
    if (pages.length === 0) return reply.code(404).send();
    const form = formOf(request);
    return sendChunks(reply, form, await printer.application(pages, form));
  });

  get('/apps/:service/:id', (request, reply) => {
    const { service, id } = targetOf(request);
    return sendInstance(request, reply, catalog.entry(service, id));
  });

  get('/instances/:id', (request, reply) => {
    const { id } = request.params;
    // Services may share an id. The first to have it keeps it, so that no account can take another's.
    const [first] = [...registry.services.values()]
      .flatMap(({ leases }) => leases.get(id) ?? [])
      .sort((a, b) => (a.upAt || a.registeredAt) - (b.upAt || b.registeredAt));
    return sendInstance(request, reply, first && catalog.entry(first.instance.service, id));
  });

  get('/serverinfo/statusoverrides', () => {
    const overridden = [...registry.leases()].filter(({ override }) => override !== null);
    return Object.fromEntries(overridden.map(({ instance, override }) => [instance.id, override]));
  });

  get('/status', (request, reply) => {
    const replicas = (reachable?: boolean): string =>
      replication.peers
        .filter(({ problem }) => reachable === undefined || reachable === (problem === undefined))
        .map(({ url }) => `${url}/`)
        .join(',');
    const applicationStats = {
      'registered-replicas': replicas(),
      'available-replicas': replicas(true),
      'unavailable-replicas': replicas(false),
    };
    return sendDocument(request, reply, 'com.netflix.eureka.util.StatusInfo', { applicationStats });
  });
}

function formOf({ headers }: EurekaRequest): Form {
  return { syntax: syntaxFor(headers.accept), compact: headers['x-eureka-accept'] === 'compact' };
}

function sendChunks(reply: FastifyReply, { syntax }: Form, chunks: Buffer[]): FastifyReply {
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  reply.headers({
    'content-type': syntax.mediaType,
    'content-length': length,
    vary: 'accept, accept-encoding, x-eureka-accept',
  });
  if (chunks.length === 1) return reply.send(chunks[0]);
  return reply.send(length > MAX_JOINED_BYTES ? Readable.from(chunks) : Buffer.concat(chunks, length));
}

function sendInstance(request: EurekaRequest, reply: FastifyReply, entry: Entry | undefined): FastifyReply {
  if (entry === undefined) return reply.code(404).send();
  return sendDocument(request, reply, 'instance', writeRecord(recordOf(entry)));
}

/** Unlike the lists, these documents come in whichever format the caller names first. */
function sendDocument(
  { headers }: EurekaRequest,
  reply: FastifyReply,
  root: string,
  fields: Fields,
): FastifyReply {
  const syntax = /xml.*json/.test(headers.accept ?? '') ? XML_SYNTAX : syntaxFor(headers.accept);
  return reply.type(syntax.mediaType).send(Buffer.from(syntax.document(root, fields)));
}
