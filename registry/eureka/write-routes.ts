import type { FastifyInstance, FastifyReply, onRequestHookHandler } from 'fastify';
import { afterReads } from '../../core/after-reads.js';
import { invalid, readList, readObject, readOverride, readTimestamp } from '../../core/eureka/fields.js';
import { readRecord } from '../../core/eureka/read.js';
import type { Status } from '../../core/instance.js';
import { isRecord } from '../../core/text.js';
import type { Need, RegistryContext } from '../http/context.js';
import { Refusal } from '../table/errors.js';
import { NODE_HEADER, OWN_REQUEST_STATUS, writeLease } from './peers/batch.js';
import type { Replication } from './peers/replication.js';
import {
  clearOverride,
  heartbeat,
  mergeMetadata,
  register,
  type Sender,
  type StatusChange,
  setOverride,
  yieldToHealthy,
} from './protocol/operations.js';
import { asOwnRecord, checkNames, setOwnStatus, unsetOwnStatus } from './protocol/own-account.js';
import {
  documentOf,
  type EurekaRequest,
  type EurekaRoute,
  parameter,
  statusParameter,
  targetOf,
} from './protocol/requests.js';
import { syntaxFor } from './protocol/syntax.js';

/** Eureka's 250 items a batch, each with the most metadata and details that one instance may have. */
const MAX_BATCH_BYTES = 16 * 2 ** 20;
const MAX_BATCH_ITEMS = 10_000;

/** Clients put any media type on writes that have no body, and Fastify would refuse a malformed one. */
const ignoreMediaType: onRequestHookHandler = ({ raw: { headers } }, _reply, done) => {
  if (headers['content-type'] !== undefined) headers['content-type'] = undefined;
  done();
};
const bodiless = (need: Need) => ({ config: { need }, onRequest: ignoreMediaType });

const dirtyAtOf = (request: EurekaRequest): number | undefined =>
  readTimestamp(parameter(request, 'lastDirtyTimestamp'), 'lastDirtyTimestamp');

/** No body, not even with 404: some Java clients would read it as an instance, fail, and never register again. */
const answer = (reply: FastifyReply, known: boolean): FastifyReply => reply.code(known ? 200 : 404).send();

export function writeRoutes(app: FastifyInstance, context: RegistryContext, replication: Replication): void {
  const { registry, clock } = context;

  const senderOf = (request: EurekaRequest): Sender => {
    if (request.headers['x-netflix-discovery-replication'] !== 'true') return 'client';
    if (context.allows(request, 'admin')) return 'peer';
    throw new Refusal(403, 'Replication needs an account with admin rights.');
  };

  app.post<EurekaRoute>('/apps/:service', { config: { need: 'register' } }, async (request, reply) => {
    const sender = senderOf(request);
    const { instance } = readObject(await documentOf(request), 'body');
    if (!isRecord(instance)) throw invalid('body', 'an instance document');
    const record = readRecord(instance, clock.wallMs(), request.params.service);
    checkNames(record.instance, (name) => context.allows(request, 'register', name));
    const permitted = context.allows(request, 'admin') ? record : asOwnRecord(registry, record);
    context.onBehalfOf(request, () => register(registry, permitted, sender));
    await registry.store.flush();
    return reply.code(204).send();
  });

  app.put<EurekaRoute>('/apps/:service/:id', bodiless('register'), (request, reply) => {
    const target = targetOf(request);
    if (senderOf(request) === 'client') {
      const dirtyAt = dirtyAtOf(request);
      if (parameter(request, 'status') === 'UP') yieldToHealthy(registry, target, dirtyAt);
      reply.code(heartbeat(registry, target, dirtyAt, 'client'));
      afterReads(() => reply.send());
      return;
    }
    const override = readOverride(parameter(request, 'overriddenstatus'), 'overriddenstatus');
    const { statusCode } = replication.receiveHeartbeat(target, dirtyAtOf(request), override);
    const newer = statusCode === 409 ? registry.get(target.service, target.id) : undefined;
    const syntax = syntaxFor(request.headers.accept);
    if (newer === undefined) reply.code(statusCode).send();
    else
      reply
        .code(statusCode)
        .type(syntax.mediaType)
        .send(syntax.document('instance', writeLease(newer)));
  });

  app.delete<EurekaRoute>('/apps/:service/:id', bodiless('register'), async (request, reply) => {
    const { service, id } = targetOf(request);
    const lease = registry.cancel(service, id, senderOf(request));
    await registry.store.flush();
    return answer(reply, lease !== undefined);
  });

  const changeStatus =
    (asOperator: typeof setOverride, asOwner: typeof setOwnStatus, unset?: Status) =>
    async (request: EurekaRequest, reply: FastifyReply) => {
      const target = targetOf(request);
      if (registry.get(target.service, target.id) === undefined) return answer(reply, false);
      const change: StatusChange = {
        ...target,
        status: statusParameter(request, unset),
        dirtyAt: dirtyAtOf(request),
      };
      const sender = senderOf(request);
      const isOperator = context.allows(request, 'admin');
      const known = isOperator ? asOperator(registry, change, sender) : asOwner(registry, change);
      await (isOperator ? registry.stored() : registry.store.flush());
      return answer(reply, known);
    };
  app.put<EurekaRoute>(
    '/apps/:service/:id/status',
    bodiless('register'),
    changeStatus(setOverride, setOwnStatus),
  );
  app.delete<EurekaRoute>(
    '/apps/:service/:id/status',
    bodiless('register'),
    changeStatus(clearOverride, unsetOwnStatus, 'UNKNOWN'),
  );

  app.put<EurekaRoute>('/apps/:service/:id/metadata', bodiless('register'), async (request, reply) => {
    const pairs = Object.keys(request.query).map((key) => [key, parameter(request, key) ?? '']);
    const known = mergeMetadata(registry, targetOf(request), Object.fromEntries(pairs));
    await registry.store.flush();
    return answer(reply, known);
  });

  app.put('/asg/:name/status', bodiless('admin'), () => {
    throw new Refusal(400, 'This registry does not follow AWS auto scaling groups.');
  });

  const batchOptions = { config: { need: 'admin' }, bodyLimit: MAX_BATCH_BYTES } as const;
  app.post<EurekaRoute>('/peerreplication/batch', batchOptions, async (request, reply) => {
    if (request.headers[NODE_HEADER] === replication.nodeId) return reply.code(OWN_REQUEST_STATUS).send();
    const { replicationList } = readObject(await documentOf(request), 'body');
    const items = readList(replicationList);
    if (replicationList === undefined || items.length > MAX_BATCH_ITEMS) {
      throw invalid('replicationList', `a list of at most ${MAX_BATCH_ITEMS} items`);
    }
    // Not waiting for the store: a Spring server gives up on a batch after 200 ms.
    return {
      responseList: context.onBehalfOf(request, () => items.map((item) => replication.receive(item))),
    };
  });
}
