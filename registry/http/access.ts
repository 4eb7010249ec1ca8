import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import type { FastifyRequest } from 'fastify';
import { digest, sameDigest } from '../../core/secret.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import { unbracketed, unmapped } from '../../core/text.js';
import { type TextTest, wildcard } from '../../core/wildcard.js';
import { Refusal } from '../table/errors.js';
import type { Need } from './context.js';

interface Rights {
  readonly account: string;
  readonly read: boolean;
  readonly register: readonly TextTest[];
  readonly admin: boolean;
}

function grants(rights: Rights, need: Need, service: string): boolean {
  if (rights.admin) return true;
  if (need === 'read') return rights.read;
  const name = service.toLowerCase();
  // A gateway or a job that only reads has no service but its account's name.
  if (need === 'report' && name === rights.account.toLowerCase()) return true;
  return need !== 'admin' && rights.register.some((matches) => matches(name));
}

/** Decides who may do what, from a request's headers alone. */
export class Access {
  /** Whether anyone who can connect may do everything. */
  readonly open: boolean;
  readonly #credentials: { digest: string; rights: Rights }[] = [];
  readonly #anonymousRead: boolean;
  readonly #origins: ReadonlySet<string>;

  constructor({ accounts, anonymousRead, origins }: RegistrySettings['access']) {
    for (const [name, { password, token, read, register, admin }] of Object.entries(accounts)) {
      const rights = {
        account: name,
        read: read || anonymousRead,
        register: register.map((pattern) => wildcard(pattern.toLowerCase())),
        admin,
      };
      if (password !== undefined)
        this.#credentials.push({ digest: digest(`basic ${name}:${password}`), rights });
      if (token !== undefined) this.#credentials.push({ digest: digest(`bearer ${token}`), rights });
    }
    this.open = this.#credentials.length === 0;
    this.#anonymousRead = anonymousRead;
    this.#origins = new Set(origins.map((url) => new URL(url).origin));
  }

  /** Why the request may not go on, if it may not. */
  refusal(headers: IncomingHttpHeaders, need: Need, service = ''): Refusal | undefined {
    if (need === 'nothing') return undefined;
    if (need !== 'read' && this.#isFromForeignPage(headers)) {
      return new Refusal(
        403,
        'A page on another origin cannot change the registry (registry.access.origins).',
      );
    }
    if (this.open) return undefined;
    if (headers.authorization === undefined) {
      if (need === 'read' && this.#anonymousRead) return undefined;
      return new Refusal(401, 'This registry needs Basic credentials or a bearer token.');
    }
    const rights = this.#identify(headers.authorization);
    if (rights === undefined) return new Refusal(401, 'The credentials are not valid.');
    if (grants(rights, need, service)) return undefined;
    const action = {
      read: 'read',
      register: `register "${service}"`,
      report: `report as "${service}"`,
      admin: 'administer',
    }[need];
    return new Refusal(403, `This account may not ${action}.`);
  }

  /** `account@address`, or the address alone. */
  senderOf({ headers: { authorization }, ip }: Pick<FastifyRequest, 'headers' | 'ip'>): string {
    const account = authorization === undefined ? undefined : this.#identify(authorization)?.account;
    // A socket that has closed has no address.
    const address = unmapped(ip ?? 'unknown');
    return account === undefined ? address : `${account}@${address}`;
  }

  /** Compares digests, and all of them, so that the time taken says nothing about any secret. */
  #identify(authorization: string): Rights | undefined {
    const [, word = '', value = ''] = /^(\w+) +(.*)$/.exec(authorization) ?? [];
    const scheme = word.toLowerCase();
    const offered = digest(`${scheme} ${scheme === 'basic' ? Buffer.from(value, 'base64') : value}`);
    let found: Rights | undefined;
    for (const credential of this.#credentials) {
      if (sameDigest(offered, credential.digest)) found = credential.rights;
    }
    return found;
  }

  /** Only browsers send these headers, and a page cannot forge them. */
  #isFromForeignPage({ origin, host, 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
    if (origin === undefined) return site === 'cross-site' || site === 'same-site';
    if (this.#origins.has(origin)) return false;
    if (!URL.canParse(origin)) return true;
    const page = new URL(origin);
    if (page.host !== host?.toLowerCase()) return true;
    // Anyone can point a DNS name of theirs at this address, which makes their page look like ours.
    // Such a page has no credentials, so this matters only where none are needed.
    return this.open && page.hostname !== 'localhost' && isIP(unbracketed(page.hostname)) === 0;
  }
}
