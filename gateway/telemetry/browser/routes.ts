import {
  byId,
  element,
  keyedList,
  setNotice,
  setText,
  type View,
} from '../../../core/dashboard/browser/dom.js';
import { amount, counted } from '../../../core/dashboard/browser/format.js';
import { explain } from './explain.js';

export type RouteEntry = [pattern: string, target: string];

const MAX_SHOWN_ROUTES = 50;

const showItems = keyedList<RouteEntry>(byId('routes'), ([pattern]) => pattern, routeItem);

export function showRoutes(routes: readonly RouteEntry[], search: string): void {
  const matching = routes.filter((route) => route.join(' ').toLowerCase().includes(search.toLowerCase()));
  showItems(matching.slice(0, MAX_SHOWN_ROUTES));
  setText(byId('route-count'), `${counted(routes.length, 'route')}; the first match wins`);
  setNotice(byId('routes-note'), noteOn(routes.length, matching.length));
}

function noteOn(total: number, matching: number): string {
  if (total === 0) return 'None yet. Each service that registers gets one.';
  if (matching === 0) return 'No route matches the search.';
  return matching > MAX_SHOWN_ROUTES ? `Search to reach ${amount(matching - MAX_SHOWN_ROUTES)} more.` : '';
}

function routeItem(): View<RouteEntry> {
  const patternText = element('code');
  const targetText = element('span', { class: 'mono target' });
  const button = element(
    'button',
    { type: 'button', title: 'Explain a URL on this route' },
    patternText,
    targetText,
  );
  return {
    root: element('li', {}, button),
    update([pattern, target]) {
      setText(patternText, pattern);
      setText(targetText, target);
      button.onclick = () => explain(examplePath(pattern));
    },
  };
}

/** A path that the pattern matches. Routes that share a pattern are listed as `pattern (id)`. */
function examplePath(pattern: string): string {
  return pattern
    .replace(/ \(.*\)$/, '')
    .replace(/\*+|\{[^/]*\}/g, 'example')
    .replaceAll('?', 'x');
}
