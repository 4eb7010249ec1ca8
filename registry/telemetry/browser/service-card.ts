import {
  element,
  keyedList,
  redrawOnChange,
  setMeter,
  setNotice,
  setText,
  type Tone,
  type View,
} from '../../../core/dashboard/browser/dom.js';
import { age, amount } from '../../../core/dashboard/browser/format.js';
import type { Status } from '../../../core/instance.js';
import type { InstanceDocument } from '../../../core/protocol.js';
import { hostPort, printable } from '../../../core/text.js';
import type { LeaseState } from '../state-document.js';
import { linkTo } from './place.js';
import { isHealthy, type ServiceSection } from './selection.js';

const COLUMNS = ['Instance', 'Status', 'Zone', 'Metadata', 'Renewed'];
const STATUS_LOOKS: Readonly<Record<Status, [string, Tone]>> = {
  UP: ['Up', 'good'],
  DOWN: ['Down', 'bad'],
  STARTING: ['Starting', 'info'],
  OUT_OF_SERVICE: ['Out of service', 'warn'],
  UNKNOWN: ['Unknown', 'plain'],
};
/** The rest are folded away. */
const FIRST_CHIPS = 4;

/** What a card needs from the page around it. */
export interface CardContext {
  leaseOf(instance: InstanceDocument): LeaseState | undefined;
  isFailing(instance: InstanceDocument): boolean;
  /** Whether to say since when and why of an instance that is simply up, too. */
  explainsAll(): boolean;
  mayAdminister(): boolean;
  moreLabel(omitted: number): string;
  showMore(service: string): void;
  operate(action: 'Drain' | 'Restore', instance: InstanceDocument): void;
}

export function serviceCard(context: CardContext): View<ServiceSection> {
  const title = element('h3');
  const health = element('span', { class: 'state' });
  const body = element('tbody');
  const note = element('p', { class: 'muted' });
  const more = element('button', { class: 'more', type: 'button' });
  const headings = [...COLUMNS, element('span', { class: 'unseen' }, 'Action')];
  const head = element('tr', {}, ...headings.map((heading) => element('th', { scope: 'col' }, heading)));
  const table = element('table', {}, element('thead', {}, head), body);
  const showRows = keyedList<InstanceDocument>(
    body,
    ({ id }) => id,
    () => instanceRow(context),
  );
  return {
    root: element(
      'section',
      { class: 'card service' },
      element('header', {}, title, health),
      note,
      table,
      more,
    ),
    update({ name, total, healthy, rows, omitted, emptied }) {
      redrawOnChange(title, name, () => [linkTo({ service: name })]);
      if (emptied === undefined)
        setText(health, `${amount(healthy)} of ${amount(total)} up`, healthTone(healthy, total));
      else setText(health, 'Down', 'bad');
      setNotice(
        note,
        emptied
          ? `No instances since ${new Date(emptied.since).toLocaleTimeString()}: ${printable(emptied.reason)}.`
          : '',
      );
      showRows(rows);
      setText(more, context.moreLabel(omitted));
      more.hidden = omitted === 0;
      more.onclick = () => context.showMore(name);
    },
  };
}

function healthTone(healthy: number, total: number): Tone {
  if (healthy === total) return 'good';
  return healthy === 0 ? 'bad' : 'warn';
}

function looksOf({ status, suspect }: InstanceDocument, isFailing: boolean): [string, Tone] {
  if (status === 'UP' && suspect) return ['Suspect', 'bad'];
  return status === 'UP' && isFailing ? ['Up, failing calls', 'bad'] : STATUS_LOOKS[status];
}

function instanceRow(context: CardContext): View<InstanceDocument> {
  const name = element('th', { scope: 'row', class: 'mono' });
  const status = element('span', { class: 'state' });
  const why = element('small', { class: 'why' });
  const zone = element('td', { class: 'zone' });
  const metadata = element('td', { class: 'metadata' });
  const lease = leaseCell();
  const button = element('button', { type: 'button' });
  const action = element('td', { class: 'action' }, button);
  let shown: InstanceDocument | undefined;

  const showRecord = (instance: InstanceDocument): void => {
    const address = hostPort(instance.host, instance.port);
    name.replaceChildren(
      linkTo({ service: instance.service, instance: instance.id }),
      instance.id === address ? '' : element('small', {}, address),
    );
    setText(zone, printable(instance.zone ?? ''));
    metadata.replaceChildren(...metadataChips(instance));
  };
  return {
    root: element('tr', {}, name, element('td', {}, status, why), zone, metadata, lease.root, action),
    update(instance) {
      if (instance !== shown) showRecord(instance);
      shown = instance;
      const state = context.leaseOf(instance);
      lease.update(state);
      setText(status, ...looksOf(instance, context.isFailing(instance)));
      const explains =
        state !== undefined && (context.explainsAll() || !isHealthy(instance) || state.override !== null);
      setNotice(
        why,
        explains
          ? `${context.isFailing(instance) ? 'up ' : ''}for ${age(state.statusAgeMs)}: ${printable(state.reason)}`
          : '',
      );
      const verb = state?.override && state.override !== 'UP' ? 'Restore' : 'Drain';
      setText(button, verb);
      button.ariaLabel = `${verb} ${instance.id}`;
      button.hidden = state === undefined || !context.mayAdminister();
      button.onclick = () => context.operate(verb, instance);
    },
  };
}

function leaseCell(): View<LeaseState | undefined> {
  const text = element('span');
  const meter = element('span', { class: 'meter' });
  const root = element('td', { class: 'lease muted' }, text, meter);
  return {
    root,
    update(lease) {
      if (lease === undefined) return;
      const { ageMs, durationMs, renewalIntervalMs, check, declared } = lease;
      const late = !declared && ageMs > 1.5 * renewalIntervalMs;
      const renewed = `${check === null ? '' : 'answered '}${age(ageMs)} ago`;
      setText(text, declared ? 'declared' : renewed, late ? 'bad' : 'plain');
      // A checked instance that answers is in no danger, and a declared one never is.
      meter.hidden = declared || (check !== null && !late);
      setMeter(meter, Math.max(0, 1 - ageMs / durationMs), late ? 'bad' : 'accent');
      root.title = [
        check !== null && `Checked every ${check.intervalMs / 1000} s: ${check.name}.`,
        declared && 'It comes from registry.services, and is never evicted.',
        !meter.hidden && `The bar is what is left of its lease of ${age(durationMs)}.`,
      ]
        .filter(Boolean)
        .join(' ');
    },
  };
}

function metadataChips(instance: InstanceDocument): HTMLElement[] {
  const pairs = Object.entries(instance.metadata);
  if (instance.weight !== 1) pairs.unshift(['weight', String(instance.weight)]);
  if (pairs.length === 0) return [];
  const chips = pairs.map(([key, value]) =>
    element(
      'span',
      { class: 'chip', title: `${key}=${value}` },
      element('span', { class: 'muted' }, `${printable(key)}=`),
      printable(value),
    ),
  );
  const first = element('div', { class: 'chips' }, ...chips.slice(0, FIRST_CHIPS));
  if (chips.length <= FIRST_CHIPS) return [first];
  const summary = element('summary', { class: 'muted' }, `${chips.length - FIRST_CHIPS} more`);
  return [
    first,
    element('details', {}, summary, element('div', { class: 'chips' }, ...chips.slice(FIRST_CHIPS))),
  ];
}
