import type { FastifyReply } from 'fastify';
import { afterReads } from '../../core/after-reads.js';
import type { LeaseDocument } from '../../core/protocol.js';
import type { RegistryContext } from '../http/context.js';
import type { Insight } from '../insight/insight.js';
import { Contests } from '../table/contests.js';
import { Refusal } from '../table/errors.js';
import { isStale, keyOf, type Lease } from '../table/lease.js';
import {
  metadataBody,
  overrideBody,
  readBody,
  readRegistration,
  registrationBody,
  weightBody,
} from './bodies.js';
import { Listings, toLeaseDocument } from './listings.js';
import {
  ADDRESS_QUERY,
  found,
  INSTANCE_URL,
  instanceOf,
  type Operation,
  owned,
  type Request,
  VERSION_QUERY,
  versionOf,
} from './operation.js';

export function readOperations({ registry, clock }: RegistryContext, insight: Insight): Operation[] {
  const listings = new Listings(registry, clock);
  return [
    {
      name: 'listServices',
      method: 'GET',
      url: '/v1/services',
      need: 'read',
      summary: 'List every service with its instances.',
      answers: { 200: 'Services' },
      handler: (_request, reply) => reply.type('application/json').send(listings.all()),
    },
    {
      name: 'getService',
      method: 'GET',
      url: '/v1/services/:service',
      need: 'read',
      summary: 'List the instances of one service, and its callers.',
      answers: { 200: 'Service' },
      handler: ({ params }, reply) => {
        const service = registry.services.get(params.service.toLowerCase());
        if (service === undefined)
          throw new Refusal(404, `The service "${params.service}" has no instances.`);
        const callers = insight.calls().filter((calls) => calls.service === service.name);
        return reply.type('application/json').send(listings.withCallers(service, callers));
      },
    },
    {
      name: 'getInstance',
      method: 'GET',
      url: INSTANCE_URL,
      need: 'read',
      summary: 'Read one instance.',
      answers: { 200: 'Instance' },
      handler: (request) => toLeaseDocument(found(registry.get(...instanceOf(request)), request)),
    },
  ];
}

/** What an instance does for itself. */
export function leaseOperations({ registry, settings, clock, logger }: RegistryContext): Operation[] {
  const contests = new Contests(registry, clock, logger);
  const register = async (request: Request, reply: FastifyReply): Promise<LeaseDocument> => {
    const [service, id] = instanceOf(request);
    const [reason, check] = [request.query.reason?.toString(), request.query.check?.toString()];
    const registration = readRegistration(request.body, { service, id, address: request.ip, reason, check });
    if (registration.check !== undefined && !settings.checks.enabled)
      throw new Refusal(
        400,
        'check: this registry sends no probes (registry.checks). Send heartbeats instead.',
      );
    const isNew = registry.get(service, registration.instance.id) === undefined;
    const lease = registry.register({ ...registration, version: versionOf(request) ?? null });
    await registry.store.flush();
    reply.code(isNew ? 201 : 200);
    return toLeaseDocument(lease);
  };
  const registering = {
    need: 'register',
    query: {
      ...VERSION_QUERY,
      reason: 'In place of the body’s `reason`, which an older registry would refuse.',
      check: 'In place of the body’s `check`, as JSON, for the same reason.',
    },
    body: registrationBody,
    answers: { 200: 'Instance', 201: 'Instance' },
  } as const;
  return [
    {
      ...registering,
      name: 'register',
      method: 'POST',
      url: '/v1/services/:service/instances',
      summary: 'Register an instance, or replace the one with its id.',
      handler: register,
    },
    {
      ...registering,
      name: 'registerById',
      method: 'PUT',
      url: INSTANCE_URL,
      summary: 'Register or replace the instance with this id.',
      handler: register,
    },
    {
      name: 'renew',
      method: 'POST',
      url: `${INSTANCE_URL}/renew`,
      need: 'register',
      summary: 'Renew the lease. After a 404, register again.',
      query: {
        ...ADDRESS_QUERY,
        version: 'As given when registering. A record with another is answered 404, so that it is replaced.',
        status: 'Its own status. Compared in place of `version`, if an older node wrote the record.',
      },
      answers: { 204: 'nothing' },
      handler: (request, reply) => {
        const names = instanceOf(request);
        const lease = owned(registry.get(...names), request);
        const meant = { version: versionOf(request), status: request.query.status?.toString() };
        registry.renew(...names);
        if (!isStale(lease, meant)) contests.confirm(lease, meant.version);
        else if (contests.dispute(lease, meant.version))
          throw new Refusal(404, 'The record here is another version. Register again.');
        afterReads(() => reply.code(204).send());
      },
    },
    {
      name: 'editMetadata',
      method: 'PATCH',
      url: `${INSTANCE_URL}/metadata`,
      need: 'register',
      summary: 'Merge pairs into the metadata, until the instance registers again. Null removes a key.',
      body: metadataBody,
      answers: { 200: 'Instance' },
      handler: async (request) => {
        const lease = found(
          registry.setMetadata(...instanceOf(request), readBody(metadataBody, request.body)),
          request,
        );
        await registry.store.flush();
        return toLeaseDocument(lease);
      },
    },
    {
      name: 'deregister',
      method: 'DELETE',
      url: INSTANCE_URL,
      need: 'register',
      summary: 'Remove an instance.',
      query: ADDRESS_QUERY,
      answers: { 204: 'nothing' },
      handler: async (request, reply) => {
        const names = instanceOf(request);
        owned(registry.get(...names), request);
        registry.cancel(...names);
        await registry.store.flush();
        return reply.code(204).send();
      },
    },
  ];
}

/** What an operator does to an instance. */
export function overrideOperations({ registry }: RegistryContext): Operation[] {
  const onceStored = async (lease: Lease): Promise<LeaseDocument> => {
    await registry.stored();
    return toLeaseDocument(lease);
  };
  const overriding = { url: `${INSTANCE_URL}/status`, need: 'admin', answers: { 200: 'Instance' } } as const;
  return [
    {
      ...overriding,
      name: 'setOverride',
      method: 'PUT',
      summary: 'Override the status, until that is lifted, or the instance has been gone for `keep`.',
      body: overrideBody,
      handler: (request) => {
        const { status, keep } = readBody(overrideBody, request.body);
        return onceStored(
          found(registry.setOverride(...instanceOf(request), status, 'client', keep), request),
        );
      },
    },
    {
      ...overriding,
      name: 'liftOverride',
      method: 'DELETE',
      summary: "Lift the override, so that the instance's own status applies again.",
      answers: { 200: 'Instance', 204: 'nothing' },
      handler: async (request, reply) => {
        const [service, id] = instanceOf(request);
        if (!registry.kept.lift(keyOf({ service, id }))) {
          return onceStored(found(registry.setOverride(service, id, null), request));
        }
        await registry.stored();
        return reply.code(204).send();
      },
    },
    {
      ...overriding,
      name: 'setWeight',
      method: 'PUT',
      url: `${INSTANCE_URL}/weight`,
      summary: 'Change its share of calls, until the instance registers again.',
      body: weightBody,
      handler: (request) => {
        const { weight } = readBody(weightBody, request.body);
        return onceStored(found(registry.setWeight(...instanceOf(request), weight), request));
      },
    },
  ];
}
