// The tiles, the cluster and the recent events.
import { byId, element, setNotice, setText, setTile } from '../../../core/dashboard/browser/dom.js';
import { eventList } from '../../../core/dashboard/browser/event-list.js';
import { age, amount, counted } from '../../../core/dashboard/browser/format.js';
import type { StatusDocument, StoreState } from '../../../core/protocol.js';
import type { StateDocument } from '../state-document.js';
import type { LiveList } from './live-list.js';
import { isHealthy } from './selection.js';

const STORES: Readonly<Record<StoreState['kind'], string>> = {
  memory: 'This node keeps the list in memory.',
  disk: 'This node saves the list to disk.',
  redis: 'The nodes share the list through Redis.',
};

const showEvents = eventList();

export function showCounts(services: LiveList['services'], emptied: number): void {
  const lists = Array.from(services.values(), (instances) => [...instances.values()]);
  const dark = lists.filter((instances) => !instances.some(isHealthy)).length + emptied;
  const total = lists.flat().length;
  const healthy = lists.flat().filter(isHealthy).length;
  const reach = dark > 0 ? `${amount(dark)} with no instance up` : 'all have an instance up';
  setTile(
    'service-count',
    amount(lists.length + emptied),
    total + emptied === 0 ? 'none yet' : reach,
    dark > 0 ? 'bad' : 'plain',
  );
  setTile(
    'instance-count',
    amount(healthy),
    `of ${amount(total)} registered`,
    healthy < total ? 'warn' : 'plain',
  );
}

export function showState({ status, events }: StateDocument): void {
  setTile('watcher-count', amount(status.watchers), 'this page among them');
  showPreservation(status);
  showCluster(status);
  showEvents(
    events.map(({ id, at, service, instance, message, level, by }) => {
      const detail = [instance, by && `by ${by}`].filter(Boolean).join(' ');
      return { key: id, at, text: `${service} ${message}`, detail, tone: level };
    }),
    status.now,
  );
  const waiting = status.ready ? null : `Not ready: waiting for ${status.waitingFor.join(' and ')}.`;
  const warnings = [
    waiting,
    status.selfPreservation.reason,
    status.store.problem,
    status.checks?.doubt ?? null,
  ];
  setNotice(byId('warning'), warnings.filter((warning) => warning !== null).join(' '));
}

function showPreservation({ selfPreservation, store }: StatusDocument): void {
  const { enabled, active, endsInMs } = selfPreservation;
  // A silent node may be taking heartbeats, so leases are not judged meanwhile.
  const eviction = store.nodes.some((node) => node.silent)
    ? 'eviction waits for the cluster'
    : 'eviction is running';
  const until = endsInMs === null ? '' : ` for up to ${age(endsInMs)}`;
  if (active) setTile('preservation', 'Active', `eviction is paused${until}`, 'warn');
  else setTile('preservation', enabled ? 'Standby' : 'Off', eviction);
}

function showCluster({ store, ageMs }: StatusDocument): void {
  const silent = store.nodes.filter((node) => node.silent).length;
  if (store.problem !== null) setText(byId('store-state'), 'Not storing', 'bad');
  else if (silent > 0) setText(byId('store-state'), `${counted(silent, 'node')} silent`, 'warn');
  else setText(byId('store-state'), 'Healthy', 'good');
  setText(byId('store'), `${STORES[store.kind]} It was started ${age(ageMs)} ago.`);
  const nodes = store.nodes.map(({ name, self, silent }) => {
    const [heard, unheard] = self ? ['This node', 'Cut off'] : ['Heard', 'Silent'];
    const state = element(
      'span',
      { class: 'state', 'data-tone': silent ? 'warn' : 'good' },
      silent ? unheard : heard,
    );
    return element('li', {}, element('span', { class: 'mono' }, name), state);
  });
  byId('nodes').replaceChildren(...nodes);
}
