import {
  element,
  keyedList,
  setMeter,
  setNotice,
  setText,
  type Tone,
  type View,
} from '../../../core/dashboard/browser/dom.js';
import { amount, counted, latency, percent } from '../../../core/dashboard/browser/format.js';
import { printable } from '../../../core/text.js';
import type { ServiceFigures } from '../traffic-document.js';
import { answerChips } from './answers.js';
import { chart } from './chart.js';

type Instances = ServiceFigures['instances'];

const BREAKER_LOOKS: Readonly<Record<ServiceFigures['breaker'], [string, Tone]>> = {
  closed: ['Breaker closed', 'good'],
  'half-open': ['Breaker half open', 'warn'],
  open: ['Breaker open', 'bad'],
};
const MAX_SHOWN_INSTANCES = 8;
/** Shares are of the attempts over this many refreshes, which come a second apart. */
const SHARE_REFRESHES = 10;

const perSecond = (value: number): string => `${amount(value)}/s`;

export function serviceCard(linkOf: (service: string) => string | undefined): View<ServiceFigures> {
  const title = element('a');
  const inFlight = element('span', { class: 'muted' });
  const breaker = element('span', { class: 'state' });
  const calls = chart('Calls', perSecond);
  const errors = chart('Errors', perSecond);
  const speed = chart('Latency p99', latency);
  const shares = shareList();
  const answers = element('p', { class: 'chips answers' });
  const header = element('header', {}, element('h3', {}, title), inFlight, breaker);
  const charts = element('div', { class: 'charts' }, calls.root, errors.root, speed.root);
  return {
    root: element('section', { class: 'card traffic' }, header, charts, answers, shares.root),
    dispose() {
      for (const each of [calls, errors, speed]) each.dispose?.();
    },
    update(view) {
      const { recent, history } = view;
      const seconds = history.map(({ second }) => second);
      const link = linkOf(view.service);
      if (link !== undefined) title.href = link;
      setText(title, printable(view.service));
      setText(inFlight, `${amount(view.inFlight)} in flight`);
      setText(breaker, ...BREAKER_LOOKS[view.breaker]);
      const failures = history.map((moment) => moment.errorsPerSecond);
      calls.update({
        figure: perSecond(recent.callsPerSecond),
        seconds,
        line: history.map((moment) => moment.callsPerSecond),
        tone: 'accent',
      });
      errors.update({
        figure: percent(recent.errorsPerSecond, recent.callsPerSecond),
        seconds,
        line: failures,
        tone: failures.some(Boolean) ? 'bad' : 'plain',
      });
      speed.update({
        figure: latency(recent.p99Ms),
        seconds,
        line: history.map((moment) => moment.p99Ms),
        faintLine: history.map((moment) => moment.p50Ms),
        tone: 'info',
      });
      answers.replaceChildren(...answerChips(view.answers));
      shares.update(view.instances);
    },
  };
}

interface Share {
  readonly instance: Instances[number];
  readonly attempts: number;
  readonly failures: number;
  readonly total: number;
}

function shareList(): View<Instances> {
  const list = element('ul', { 'aria-label': 'Each instance’s share of the attempts' });
  const note = element('p', { class: 'muted' });
  const showRows = keyedList<Share>(list, ({ instance }) => instance.id, shareRow);
  /** Earlier counts, oldest first. At first, shares are of all attempts so far. */
  const history: Map<string, Instances[number]>[] = [new Map()];
  return {
    root: element('div', { class: 'shares' }, list, note),
    update(instances) {
      const recent = instances.map((instance) => {
        const earlier = history[0]?.get(instance.id);
        // Counts start again when their instance comes back.
        const before =
          earlier && earlier.attempts <= instance.attempts ? earlier : { attempts: 0, failures: 0 };
        const failures = Math.max(0, instance.failures - before.failures);
        return { instance, attempts: Math.max(failures, instance.attempts - before.attempts), failures };
      });
      history.push(new Map(instances.map((instance) => [instance.id, instance])));
      if (history.length > SHARE_REFRESHES) history.shift();

      const total = recent.reduce((sum, { attempts }) => sum + attempts, 0);
      const shown = recent
        .sort(
          (a, b) =>
            Number(b.instance.ejected) - Number(a.instance.ejected) ||
            b.failures - a.failures ||
            b.attempts - a.attempts,
        )
        .slice(0, MAX_SHOWN_INSTANCES)
        .sort((a, b) => a.instance.id.localeCompare(b.instance.id));
      showRows(shown.map((share) => ({ ...share, total })));
      const rest = instances.length - shown.length;
      if (instances.length === 0) setNotice(note, 'No instance to call.');
      else setNotice(note, rest > 0 ? `and ${counted(rest, 'less busy instance')}` : '');
    },
  };
}

function shareRow(): View<Share> {
  const name = element('span', { class: 'mono' });
  const remark = element('span', { class: 'remark' });
  const meter = element('span', { class: 'meter' });
  const figure = element('span', { class: 'share' });
  const errors = element('span', { class: 'share' });
  const speed = element('span', { class: 'share muted' });
  return {
    root: element('li', {}, element('span', {}, name, ' ', remark), meter, figure, errors, speed),
    update({ instance: { id, zone, ejected, latencyMs }, attempts, failures, total }) {
      setText(errors, `${percent(failures, attempts)} errors`, failures > 0 ? 'bad' : 'plain');
      setText(speed, latency(latencyMs > 0 ? latencyMs : null));
      setText(name, printable(id));
      setText(remark, ejected ? 'ejected' : printable(zone ?? ''), ejected ? 'bad' : 'plain');
      setMeter(meter, total === 0 ? 0 : attempts / total, ejected ? 'bad' : 'accent');
      setText(figure, percent(attempts, total));
    },
  };
}
