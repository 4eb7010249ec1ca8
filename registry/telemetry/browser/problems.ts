import {
  byId,
  element,
  keyedList,
  redrawOnChange,
  setNotice,
  setText,
  type View,
} from '../../../core/dashboard/browser/dom.js';
import { age, counted } from '../../../core/dashboard/browser/format.js';
import type { Problem } from '../../../core/insight.js';
import { printable } from '../../../core/text.js';
import { linksTo, linkTo, type PagePlace } from './place.js';

/** More would push everything else off the first screen. */
const SHOWN_PROBLEMS = 4;
const SHOWN_NAMES = 8;

let serverNow = 0;
const showList = keyedList<Problem>(byId('problems'), ({ service }) => service, problemItem);

/** On a service's page, only those that it causes or suffers from. */
export function showProblems(all: readonly Problem[], { service }: PagePlace, now: number): void {
  const problems = all.filter(
    (each) => !service || each.service === service || each.affected.includes(service),
  );
  const rest = problems.slice(SHOWN_PROBLEMS).map((problem) => problem.service);
  serverNow = now;
  showList(problems.slice(0, SHOWN_PROBLEMS));
  const more = byId('more-problems');
  more.hidden = rest.length === 0;
  redrawOnChange(more, rest, () => [
    'Also in trouble: ',
    ...linksTo(rest.map((name) => ({ service: name }))),
  ]);
}

function problemItem(): View<Problem> {
  const label = element('span', { class: 'state' });
  const name = element('strong');
  const message = element('span');
  const since = element('span', { class: 'muted' });
  const instances = element('p');
  const affected = element('p');
  const root = element(
    'li',
    { class: 'notice' },
    element('p', {}, label, ' ', name, ' ', message, ' ', since),
    instances,
    affected,
  );
  const listing = (target: HTMLElement, title: string, places: readonly PagePlace[]): void => {
    const rest = places.length > SHOWN_NAMES ? [` and ${counted(places.length - SHOWN_NAMES, 'other')}`] : [];
    target.hidden = places.length === 0;
    redrawOnChange(target, [title, places], () => [title, ...linksTo(places.slice(0, SHOWN_NAMES)), ...rest]);
  };
  return {
    root,
    update(problem) {
      const { service, level } = problem;
      root.dataset.tone = level === 'degraded' ? 'warn' : 'bad';
      setText(label, problem.affected.length > 0 ? 'Likely cause' : level === 'down' ? 'Down' : 'Watch');
      redrawOnChange(name, service, () => [linkTo({ service })]);
      setText(message, `${printable(problem.message)}.`);
      setNotice(since, `For ${age(Math.max(0, serverNow - problem.since))}.`);
      listing(
        instances,
        level === 'down' ? 'Not up: ' : 'Failing: ',
        problem.instances.map((instance) => ({ service, instance })),
      );
      listing(
        affected,
        'Affected: ',
        problem.affected.map((caller) => ({ service: caller })),
      );
    },
  };
}
