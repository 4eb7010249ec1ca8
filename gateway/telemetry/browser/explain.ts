import { byId, element, type Tone } from '../../../core/dashboard/browser/dom.js';
import { request } from '../../../core/dashboard/browser/session.js';
import { messageOf } from '../../../core/errors.js';
import type { Explanation } from '../../explain/explanation.js';

type Fact = [term: string, lines: HTMLElement[]];

const method = byId('method', HTMLSelectElement);
const url = byId('url', HTMLInputElement);
let latestQuestion = 0;

byId('explain').addEventListener('submit', (event) => {
  event.preventDefault();
  void explain(url.value.trim());
});

export async function explain(path: string): Promise<void> {
  const question = ++latestQuestion;
  url.value = path;
  const parts = await request(`/explain?${new URLSearchParams({ method: method.value, path })}`)
    .then((response) => response.json())
    .then(describe)
    .catch((error) => [verdict(messageOf(error), 'bad')]);
  if (question !== latestQuestion) return;
  byId('explanation').replaceChildren(...parts);
  byId('explain').scrollIntoView({ block: 'nearest' });
}

function describe(explanation: Explanation): HTMLElement[] {
  const skipped: Fact = [
    'Tried first',
    explanation.skipped.map(({ pattern, reason }) => line(pattern, reason)),
  ];
  if ('status' in explanation) {
    return [verdict(`${explanation.status}: ${explanation.message}`, 'warn'), ...factList([skipped])];
  }
  const { route, pattern, origin, service, url, forward, path, filters, settings, withheldHeaders } =
    explanation;
  const running = filters.filter(({ disabled }) => !disabled);
  const own = forward === null ? 'a mock answer' : 'the gateway’s own handlers';
  const facts = factList([
    ['Route', [line(`${route} ${pattern}`, origin)]],
    ['Path sent', [line(path)]],
    ['Filters', running.map(({ name, phase, summary }) => line(name, summary ?? phase))],
    ['Settings', settings.map((setting) => line(`${setting.name}: ${setting.value}`, setting.origin))],
    ['Withheld', withheldHeaders.map((header) => line(header))],
    skipped,
  ]);
  return [verdict(`Goes to ${service ?? url ?? own}`, 'good'), ...facts];
}

function verdict(text: string, tone: Tone): HTMLElement {
  return element('p', {}, element('span', { class: 'state', 'data-tone': tone }, text));
}

function line(code: string, remark = ''): HTMLElement {
  return element('div', {}, element('code', {}, code), ' ', element('small', { class: 'muted' }, remark));
}

function factList(facts: Fact[]): HTMLElement[] {
  const entries = facts
    .filter(([, lines]) => lines.length > 0)
    .flatMap(([term, lines]) => [element('dt', {}, term), element('dd', {}, ...lines)]);
  return entries.length === 0 ? [] : [element('dl', {}, ...entries)];
}
