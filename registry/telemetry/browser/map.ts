// Who calls whom. The browser lays the services out, and the lines are drawn between wherever they landed.
import { byId, element, redrawOnChange, setText, type Tone } from '../../../core/dashboard/browser/dom.js';
import { amount, counted, percent } from '../../../core/dashboard/browser/format.js';
import type { CallsDocument, Problem } from '../../../core/insight.js';
import { printable } from '../../../core/text.js';
import type { MapDocument } from '../state-document.js';
import { layersAround, layersOf } from './layers.js';
import { queryOf } from './place.js';

/** A layer, with the gap that its labels need. With less room for each, the map runs downwards. */
const LAYER_WIDTH = 170;
/** Beyond this many lines, only those in trouble are labelled. */
const MOST_LABELS = 14;
const HEAD = 7;

type Point = readonly [x: number, y: number];

const nodes = new Map<string, HTMLElement>();

export function showMap({ centre, calls, omitted }: MapDocument, problems: readonly Problem[]): void {
  const links = calls.filter(({ caller, service }) => caller !== service);
  byId('map-card').hidden = links.length === 0;
  const around = centre === null ? 'as callers report them' : `to and from ${printable(centre)}`;
  setText(
    byId('map-note'),
    omitted > 0 ? `${around}, less ${counted(omitted, 'quieter neighbour')}` : around,
  );
  const names = centre === null ? layersOf(links) : layersAround(centre, links);
  const depthOf = (name: string): number => names.findIndex((layer) => layer.includes(name));
  // A line that skips a layer gets a place of its own there, or it would run behind a service.
  const gapsOf = ({ caller, service }: CallsDocument): { name: string; depth: number }[] =>
    names
      .map((_, depth) => ({ name: `${caller}/${service}/${depth}`, depth }))
      .slice(depthOf(caller) + 1, Math.max(0, depthOf(service)));
  const gaps = links.flatMap(gapsOf);
  const layers = names.map((layer, depth) => ({
    services: layer.map((name) => ({ name, ...roleOf(name, problems) })),
    gaps: gaps.filter((gap) => gap.depth === depth).map(({ name }) => name),
  }));
  const isTall = layers.length * LAYER_WIDTH > byId('map').clientWidth;
  byId('map-layers').classList.toggle('tall', isTall);
  redrawOnChange(byId('map-layers'), layers, () => {
    nodes.clear();
    return layers.map((layer) =>
      element('div', {}, ...layer.services.map(serviceNode), ...layer.gaps.map(gapNode)),
    );
  });
  const drawn = links.map((link) =>
    drawLink(
      link,
      gapsOf(link).map(({ name }) => name),
      isTall,
    ),
  );
  byId('map-labels').replaceChildren(
    ...drawn
      .filter(({ tone }) => tone !== 'plain' || (links.length <= MOST_LABELS && !isTall))
      .map(({ label }) => label),
  );
  document.getElementById('map-lines')?.replaceChildren(...drawn.map(({ line }) => line));
}

function roleOf(name: string, problems: readonly Problem[]): { role: string; tone: Tone } {
  const own = problems.find(({ service }) => service === name);
  if (own?.level === 'degraded') return { role: 'degraded', tone: 'warn' };
  if (own !== undefined) return { role: own.affected.length > 0 ? 'likely cause' : own.level, tone: 'bad' };
  const suffers = problems.some(({ affected }) => affected.includes(name));
  return suffers ? { role: 'affected', tone: 'warn' } : { role: '', tone: 'plain' };
}

function serviceNode({ name, role, tone }: { name: string; role: string; tone: Tone }): HTMLElement {
  const node = element('a', { href: `#${queryOf({ service: name })}`, 'data-tone': tone }, printable(name));
  if (role !== '') node.append(element('small', {}, role));
  nodes.set(name, node);
  return node;
}

function gapNode(name: string): HTMLElement {
  const node = element('span');
  nodes.set(name, node);
  return node;
}

function drawLink(
  link: CallsDocument,
  gaps: readonly string[],
  isTall: boolean,
): { line: SVGElement; label: HTMLElement; tone: Tone } {
  const { caller, service, failing, failingInstances, callsPerSecond, calls, errors } = link;
  const tone = failing ? 'bad' : failingInstances.length > 0 ? 'warn' : 'plain';
  // Worked out for a map that runs to the right. One that runs downwards has its axes swapped.
  const turned = ([x, y]: Point): Point => (isTall ? [y, x] : [x, y]);
  const [from, to] = [boxOf(caller, isTall), boxOf(service, isTall)];
  const way = to.start >= from.start ? 1 : -1;
  const [startX, endX] = way > 0 ? [from.end, to.start] : [from.start, to.end];
  // A call back is moved aside, or it would hide the call that goes the usual way.
  const [startY, endY] = way > 0 ? [from.middle, to.middle] : [from.middle + 10, to.middle + 10];
  const neck = endX - way * HEAD;
  const at = (...points: Point[]): string => points.map((point) => turned(point).join(',')).join(' ');
  const bend = ([x, y]: Point, end: Point): string =>
    `C${at([(x + end[0]) / 2, y], [(x + end[0]) / 2, end[1]], end)}`;
  let last: Point = [startX, startY];
  let d = `M${at(last)}`;
  let middle: Point = [(startX + endX) / 2, (startY + endY) / 2];
  for (const gap of gaps.map((name) => boxOf(name, isTall))) {
    d += `${bend(last, [gap.start, gap.middle])}L${at([gap.end, gap.middle])}`;
    last = [gap.end, gap.middle];
    middle = [(gap.start + gap.end) / 2, gap.middle];
  }
  const line = svg('g', { 'data-tone': tone });
  line.append(
    svg('path', {
      d: d + bend(last, [neck, endY]),
      'stroke-width': String(Math.min(4, 1 + Math.log10(1 + callsPerSecond))),
      'stroke-dasharray': calls === 0 ? '3 4' : 'none',
    }),
    svg('path', { class: 'head', d: `M${at([endX, endY], [neck, endY - 4], [neck, endY + 4])}z` }),
  );
  const rate = calls === 0 ? 'idle' : `${amount(callsPerSecond)}/s`;
  const label = element(
    'span',
    { 'data-tone': tone },
    failing ? `${rate}\n${percent(errors, calls)} fail` : rate,
  );
  const [left, top] = turned(middle);
  Object.assign(label.style, { left: `${left}px`, top: `${top}px` });
  return { line, label, tone };
}

/** Where a service lies along the map's direction, and its middle across it. */
function boxOf(name: string, isTall: boolean): { start: number; end: number; middle: number } {
  const { offsetLeft = 0, offsetTop = 0, offsetWidth = 0, offsetHeight = 0 } = nodes.get(name) ?? {};
  return isTall
    ? { start: offsetTop, end: offsetTop + offsetHeight, middle: offsetLeft + offsetWidth / 2 }
    : { start: offsetLeft, end: offsetLeft + offsetWidth, middle: offsetTop + offsetHeight / 2 };
}

function svg(tag: 'g' | 'path', attributes: Readonly<Record<string, string>>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}
