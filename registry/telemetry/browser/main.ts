import { byId, keyedList, setNotice, setText } from '../../../core/dashboard/browser/dom.js';
import { amount } from '../../../core/dashboard/browser/format.js';
import { askToSignIn, keepFresh, request } from '../../../core/dashboard/browser/session.js';
import { messageOf } from '../../../core/errors.js';
import { type InstanceDocument, paths } from '../../../core/protocol.js';
import type { LeaseState, StateDocument } from '../state-document.js';
import { LiveList } from './live-list.js';
import { showCounts, showState } from './overview.js';
import {
  type Choices,
  isHealthy,
  keyOf,
  ROWS_PER_STEP,
  SERVICES_PER_STEP,
  type ServiceSection,
  type ShownServices,
  select,
} from './selection.js';
import { type CardContext, serviceCard } from './service-card.js';

/** However fast changes arrive, the list is drawn no more often than this. */
const REDRAW_INTERVAL_MS = 200;

const choices: Choices = {
  search: '',
  onlyProblems: false,
  serviceLimit: SERVICES_PER_STEP,
  extraRows: new Map(),
};
const list = new LiveList(redrawSoon);
let selection: ShownServices = select(list.services, choices);
let leases = new Map<string, LeaseState | undefined>();
let mayAdminister = false;
let redrawPending = false;

const cardContext: CardContext = {
  leaseOf: (instance) => leases.get(keyOf(instance)),
  mayAdminister: () => mayAdminister,
  moreLabel: (omitted) =>
    selection.full ? `Search to reach ${amount(omitted)} more` : `Show more (${amount(omitted)})`,
  showMore(service) {
    choices.extraRows.set(service, (choices.extraRows.get(service) ?? 0) + ROWS_PER_STEP);
    redraw();
  },
  operate,
};
const showSections = keyedList<ServiceSection>(
  byId('services'),
  ({ name }) => name,
  () => serviceCard(cardContext),
);

function redraw(): void {
  selection = select(list.services, choices);
  showSections(selection.sections);
  showCounts(list.services);
  setNotice(
    byId('more-services'),
    selection.omittedServices > 0 ? cardContext.moreLabel(selection.omittedServices) : '',
  );
  byId('no-services').hidden = list.services.size > 0;
  byId('no-match').hidden = list.services.size === 0 || selection.sections.length > 0;
}

function redrawSoon(): void {
  if (redrawPending) return;
  redrawPending = true;
  setTimeout(() => {
    redrawPending = false;
    redraw();
  }, REDRAW_INTERVAL_MS);
}

async function refresh(): Promise<void> {
  await list.follow();
  redraw();
  const keys = selection.sections.flatMap(({ rows }) => rows.map(keyOf));
  const state: StateDocument = await (
    await request('/dashboard/state', { method: 'POST', json: keys })
  ).json();
  leases = new Map(keys.map((key, index) => [key, state.leases[index] ?? undefined]));
  mayAdminister = state.mayAdminister;
  byId('unlock').hidden = mayAdminister;
  byId('keep').hidden = !mayAdminister;
  showState(state);
  showSections(selection.sections);
}

async function operate(action: 'Drain' | 'Restore', instance: InstanceDocument): Promise<void> {
  const { service, id } = instance;
  const healthy = [...(list.services.get(service)?.values() ?? [])].filter(isHealthy);
  const isLast = healthy.length === 1 && healthy[0]?.id === id;
  if (
    action === 'Drain' &&
    isLast &&
    !confirm(`This is the last instance of ${service} that is up. Drain it?`)
  )
    return;
  setNotice(byId('action-failure'), '');
  try {
    const keep = byId('keep', HTMLSelectElement).value || undefined;
    const change =
      action === 'Drain' ? { method: 'PUT', json: { status: 'OUT_OF_SERVICE', keep } } : { method: 'DELETE' };
    await request(paths.override(service, id), change);
    await refresh();
  } catch (error) {
    setNotice(byId('action-failure'), `Could not ${action.toLowerCase()} ${id}. ${messageOf(error)}`);
    byId('action-failure').scrollIntoView({ block: 'nearest' });
  }
}

const search = byId('search', HTMLInputElement);
search.addEventListener('input', () => {
  choices.search = search.value;
  redraw();
});
byId('only-problems').addEventListener('click', () => {
  choices.onlyProblems = !choices.onlyProblems;
  byId('only-problems').ariaPressed = String(choices.onlyProblems);
  redraw();
});
byId('more-services').addEventListener('click', () => {
  choices.serviceLimit += SERVICES_PER_STEP;
  redraw();
});
byId('unlock').addEventListener('click', () =>
  askToSignIn('Draining and restoring need an account with admin rights.'),
);
setText(byId('eureka-url'), new URL('eureka', location.href).href);
void keepFresh('registry', refresh);
