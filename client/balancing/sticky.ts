import { createHmac } from 'node:crypto';
import type { Instance } from '../../core/instance.js';
import type { StickySettings } from '../../core/settings/schema/services.js';

/** 96 bits, so that no two instances share one. */
const TAG_LENGTH = 16;

const known = new WeakMap<Instance, { readonly secret: string; readonly tag: string }>();

/** Stands for an instance before outsiders. It is the same in every process that has the same secret. */
export function stickyTagOf(instance: Instance, { secret = '' }: StickySettings): string {
  const kept = known.get(instance);
  if (kept?.secret === secret) return kept.tag;
  const mac = createHmac('sha256', `waypost sticky ${secret}`).update(`${instance.service} ${instance.id}`);
  const tag = mac.digest('base64url').slice(0, TAG_LENGTH);
  known.set(instance, { secret, tag });
  return tag;
}
