import { byId, keyedList, setLink, setNotice, setTile } from '../../../core/dashboard/browser/dom.js';
import { eventList } from '../../../core/dashboard/browser/event-list.js';
import { amount, counted, latency, percent } from '../../../core/dashboard/browser/format.js';
import { keepFresh, request } from '../../../core/dashboard/browser/session.js';
import type { GatewayStateDocument, ServiceFigures, TrafficDocument } from '../traffic-document.js';
import { showRefusals } from './answers.js';
import { type RouteEntry, showRoutes } from './routes.js';
import { serviceCard } from './service-card.js';

/** Routes change seldom, and there may be 10,000 of them. */
const REFRESHES_PER_ROUTE_FETCH = 5;
const NO_REGISTRY = 'The registry cannot be reached. Calls go to the instances that were last known.';

const search = byId('search', HTMLInputElement);
const showServices = keyedList<ServiceFigures>(
  byId('services'),
  ({ service }) => service,
  () => serviceCard(linkOf),
);
const showEvents = eventList();
let registryPage: string | null = null;
let routes: RouteEntry[] = [];
let refreshes = 0;

async function refresh(): Promise<void> {
  if (refreshes % REFRESHES_PER_ROUTE_FETCH === 0) {
    routes = Object.entries(await (await request('/routes')).json());
    showRoutes(routes, search.value.trim());
  }
  const response = await request(
    `/dashboard/traffic?${new URLSearchParams({ search: search.value.trim() })}`,
  );
  showTraffic(await response.json());
  refreshes++;
}

function linkOf(service: string): string | undefined {
  return registryPage === null ? undefined : `${registryPage}#${new URLSearchParams({ service })}`;
}

function showTraffic(traffic: GatewayStateDocument): void {
  const { services, matching, connected, refusals, events, now } = traffic;
  registryPage = traffic.registryPage;
  setLink(byId('other-page', HTMLAnchorElement), 'Registry', registryPage);
  showRefusals(refusals);
  showEvents(
    events.map(({ at, subject, message, level }) => {
      const text = `${subject} ${message}`.trim();
      return { key: `${at} ${text}`, at, text, detail: '', tone: level };
    }),
    now,
  );
  const searching = search.value.trim() !== '';
  showTiles(traffic);
  showServices(services);
  setNotice(byId('warning'), connected === false ? NO_REGISTRY : '');
  const rest = matching - services.length;
  setNotice(byId('more-services'), rest > 0 ? `Search to reach ${counted(rest, 'quieter service')}.` : '');
  byId('no-services').hidden = matching > 0 || searching;
  byId('no-match').hidden = matching > 0 || !searching;
}

function showTiles({ recent, workers, openBreakers }: TrafficDocument): void {
  const { callsPerSecond: calls, errorsPerSecond: errors, p50Ms, p99Ms } = recent;
  setTile('calls', amount(calls), workers > 1 ? `last 10 s, ${workers} workers` : 'last 10 s');
  setTile('errors', percent(errors, calls), `${amount(errors)} a second`, errors > 0 ? 'bad' : 'plain');
  setTile('latency', latency(p99Ms), p50Ms === null ? 'no answers lately' : `median ${latency(p50Ms)}`);
  if (openBreakers === 0) setTile('breakers', '0', 'all calls are let through');
  else setTile('breakers', amount(openBreakers), 'calls are being refused', 'bad');
}

search.addEventListener('input', () => showRoutes(routes, search.value.trim()));
void keepFresh('gateway', refresh);
