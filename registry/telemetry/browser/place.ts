// Each service and instance has an address of its own, after the `#`, so that it works under any prefix.
import { byId, element } from '../../../core/dashboard/browser/dom.js';
import { printable } from '../../../core/text.js';

export interface PagePlace {
  readonly service?: string | undefined;
  readonly instance?: string | undefined;
}

export function currentPlace(): PagePlace {
  const query = new URLSearchParams(location.hash.slice(1));
  const service = query.get('service')?.toLowerCase() || undefined;
  return { service, instance: (service && query.get('instance')) || undefined };
}

export function queryOf({ service, instance }: PagePlace): string {
  return String(new URLSearchParams({ ...(service && { service }), ...(instance && { instance }) }));
}

export function linkTo(place: PagePlace): HTMLAnchorElement {
  const text = place.instance ?? place.service ?? 'All services';
  return element('a', { href: `#${queryOf(place)}` }, printable(text));
}

export function linksTo(places: readonly PagePlace[]): (Node | string)[] {
  return places.flatMap((place, index) => (index === 0 ? [linkTo(place)] : [', ', linkTo(place)]));
}

export function showPlace({ service, instance }: PagePlace): void {
  const steps = [{}, { service }, ...(instance === undefined ? [] : [{ service, instance }])];
  byId('place').replaceChildren(...steps.map(linkTo));
  byId('place').hidden = service === undefined;
  byId('tiles').hidden = byId('cluster').hidden = service !== undefined;
  document.title = `${printable(instance ?? service ?? 'Registry')} · Waypost`;
}
