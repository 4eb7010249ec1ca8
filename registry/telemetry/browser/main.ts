import { byId, keyedList, setLink, setNotice, setText } from '../../../core/dashboard/browser/dom.js';
import { amount } from '../../../core/dashboard/browser/format.js';
import { askToSignIn, keepFresh, request } from '../../../core/dashboard/browser/session.js';
import { messageOf } from '../../../core/errors.js';
import { type InstanceDocument, paths } from '../../../core/protocol.js';
import { printable } from '../../../core/text.js';
import type { LeaseState, StateDocument } from '../state-document.js';
import { showCalls } from './calls-table.js';
import { LiveList } from './live-list.js';
import { showMap } from './map.js';
import { showCounts, showState } from './overview.js';
import { currentPlace, queryOf, showPlace } from './place.js';
import { showProblems } from './problems.js';
import {
  type Choices,
  failingKeys,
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
  place: currentPlace(),
  search: '',
  onlyProblems: false,
  serviceLimit: SERVICES_PER_STEP,
  extraRows: new Map(),
};
const list = new LiveList(redrawSoon);
let trouble: Pick<StateDocument, 'emptied' | 'problems'> = { emptied: [], problems: [] };
let failing = new Set<string>();
let selection: ShownServices = select(list.services, trouble, choices);
let leases = new Map<string, LeaseState | undefined>();
let mayAdminister = false;
let redrawPending = false;
const newWeight = byId('new-weight', HTMLInputElement);

const cardContext: CardContext = {
  leaseOf: (instance) => leases.get(keyOf(instance)),
  isFailing: (instance) => failing.has(keyOf(instance)),
  explainsAll: () => choices.place.service !== undefined,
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
  selection = select(list.services, trouble, choices);
  const emptied = trouble.emptied.filter(({ name }) => !list.services.has(name)).length;
  showSections(selection.sections);
  showCounts(list.services, emptied);
  setNotice(
    byId('more-services'),
    selection.omittedServices > 0 ? cardContext.moreLabel(selection.omittedServices) : '',
  );
  const { service, instance } = choices.place;
  const isListed = instance === undefined ? list.services.has(service ?? '') : placedInstance() !== undefined;
  const isEmpty = selection.sections.length === 0;
  const isUnknown = service !== undefined && !isListed && isEmpty;
  byId('no-services').hidden = list.services.size + emptied > 0 || service !== undefined;
  byId('no-match').hidden = !isEmpty || isUnknown || !byId('no-services').hidden;
  setNotice(byId('not-listed'), isUnknown ? `${printable(instance ?? service)} is not registered.` : '');
  byId('weight').hidden = !mayAdminister || placedInstance() === undefined;
  newWeight.placeholder = String(placedInstance()?.weight ?? '');
}

function placedInstance(): InstanceDocument | undefined {
  return list.services.get(choices.place.service ?? '')?.get(choices.place.instance ?? '');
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
  const { place } = choices;
  const state: StateDocument = await (
    await request(`/dashboard/state?${queryOf(place)}`, { method: 'POST', json: keys })
  ).json();
  if (place !== choices.place) return;
  trouble = state;
  failing = failingKeys(state.problems);
  leases = new Map(keys.map((key, index) => [key, state.leases[index] ?? undefined]));
  mayAdminister = state.mayAdminister;
  byId('unlock').hidden = mayAdminister;
  byId('keep').hidden = !mayAdminister;
  showState(state);
  showProblems(state.problems, place, state.status.now);
  showCalls(state.calls, place);
  setLink(
    byId('other-page', HTMLAnchorElement),
    printable(state.otherPage?.service ?? ''),
    state.otherPage?.url,
  );
  redraw();
  // Once the page is in view, since the lines go by where the services are.
  requestAnimationFrame(() => showMap(state.map, state.problems));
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
  const keep = byId('keep', HTMLSelectElement).value || undefined;
  const change =
    action === 'Drain' ? { method: 'PUT', json: { status: 'OUT_OF_SERVICE', keep } } : { method: 'DELETE' };
  await attempt(`${action.toLowerCase()} ${id}`, () => request(paths.override(service, id), change));
}

async function attempt(what: string, change: () => Promise<unknown>): Promise<void> {
  setNotice(byId('action-failure'), '');
  try {
    await change();
    await refresh();
  } catch (error) {
    setNotice(byId('action-failure'), printable(`Could not ${what}. ${messageOf(error)}`));
    byId('action-failure').scrollIntoView({ block: 'nearest' });
  }
}

byId('weight').addEventListener('submit', (event) => {
  const { service = '', instance = '' } = choices.place;
  const json = { weight: newWeight.valueAsNumber };
  event.preventDefault();
  void attempt(`set the weight of ${instance}`, () =>
    request(paths.weight(service, instance), { method: 'PUT', json }),
  );
});
addEventListener('hashchange', () => {
  choices.place = currentPlace();
  choices.search = search.value = '';
  showPlace(choices.place);
  scrollTo(0, 0);
  redraw();
  // If it fails, the next regular refresh says why.
  refresh().catch(() => undefined);
});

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
showPlace(choices.place);
void keepFresh('registry', refresh);
