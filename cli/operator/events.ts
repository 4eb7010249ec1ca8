import type { z } from 'zod';
import { pause, systemClock } from '../../core/clock.js';
import { RegistryUnreachableError } from '../../core/connection/errors.js';
import { WaypostError } from '../../core/errors.js';
import { paths } from '../../core/protocol.js';
import { printable } from '../../core/text.js';
import { eventsDocument, type ListedEvent } from './documents.js';
import { type Ask, unlessMissing } from './session.js';

const POLL_INTERVAL_MS = 500;
const LARGEST_PAGE = 1_000;

interface WantedEvents {
  readonly service?: string | undefined;
  readonly limit: number;
  readonly before?: string | undefined;
  readonly after?: string | undefined;
}

export interface EventFlags {
  readonly limit: number;
  readonly follow?: boolean;
  readonly json?: boolean;
}

export function readEvents(ask: Ask, wanted: WantedEvents): Promise<z.output<typeof eventsDocument>> {
  const pairs = Object.entries(wanted).flatMap(([key, value]) =>
    value === undefined ? [] : [[key, String(value)] as const],
  );
  const path = `${paths.events}?${new URLSearchParams(Object.fromEntries(pairs))}`;
  return ask('list events', { method: 'GET', path }, eventsDocument);
}

export function eventLine({ at, service, instance, message, by }: ListedEvent): string {
  const parts = [new Date(at).toISOString(), service, instance, message, by && `(by ${by})`];
  return printable(parts.filter(Boolean).join(' '));
}

/** Prints events oldest first, as a log does. JSON has one to a line, so that it can be followed too. */
export async function printEvents(ask: Ask, service: string | undefined, flags: EventFlags): Promise<void> {
  const print = (events: readonly ListedEvent[]): void => {
    // JSON leaves some characters as they are that a terminal obeys. Escaped, they still parse the same.
    for (const event of events.toReversed())
      console.log(flags.json ? printable(JSON.stringify(event)) : eventLine(event));
  };
  const latest = await unlessMissing(gather(ask, { service, limit: flags.limit }));
  if (latest === undefined) {
    throw new WaypostError(
      'WAYPOST_NO_EVENTS',
      'This registry is of an earlier release, which keeps no events.',
    );
  }
  print(latest);
  let after = latest[0]?.id;
  for (let isLost = false; flags.follow; ) {
    await pause(systemClock, POLL_INTERVAL_MS);
    try {
      const news = await gather(ask, { service, after, limit: Number.POSITIVE_INFINITY });
      print(news);
      after = news[0]?.id ?? after;
      isLost = false;
    } catch (error) {
      if (!(error instanceof RegistryUnreachableError)) throw error;
      if (!isLost) console.error(`waypost: ${printable(error.message)} Trying again.`);
      isLost = true;
    }
  }
}

/** Page after page, newest first. */
async function gather(ask: Ask, wanted: WantedEvents): Promise<ListedEvent[]> {
  const events: ListedEvent[] = [];
  for (let before: string | undefined; events.length < wanted.limit; ) {
    const limit = Math.min(LARGEST_PAGE, wanted.limit - events.length);
    const page = await readEvents(ask, { ...wanted, before, limit });
    events.push(...page.events);
    if (page.next === null) break;
    before = page.next;
  }
  return events;
}
