import {
  byId,
  element,
  keyedList,
  redrawOnChange,
  setText,
  type View,
} from '../../../core/dashboard/browser/dom.js';
import { amount, latency, percent } from '../../../core/dashboard/browser/format.js';
import type { CallsDocument } from '../../../core/insight.js';
import { linksTo, linkTo, type PagePlace } from './place.js';

const FIGURES = ['Calls', 'Errors', 'Mean', 'Slowest'];

const showCallers = callsTable('callers', 'Called by', 'caller');
const showCallees = callsTable('callees', 'Its own calls', 'service');

/** The tables on the page of a service or an instance. */
export function showCalls(calls: readonly CallsDocument[], { service }: PagePlace): void {
  showCallers(calls.filter((link) => link.service === service));
  showCallees(calls.filter((link) => link.caller === service));
}

function callsTable(
  id: string,
  title: string,
  otherEnd: 'caller' | 'service',
): (calls: readonly CallsDocument[]) => void {
  const body = element('tbody');
  const headings = ['Service', ...FIGURES, 'Trouble'].map((text) => element('th', { scope: 'col' }, text));
  const table = element('table', {}, element('thead', {}, element('tr', {}, ...headings)), body);
  byId(id).append(element('header', {}, element('h2', {}, title)), table);
  const showRows = keyedList<CallsDocument>(
    body,
    (link) => link[otherEnd],
    () => callsRow(otherEnd),
  );
  return (calls) => {
    byId(id).hidden = calls.length === 0;
    showRows(calls);
  };
}

function callsRow(otherEnd: 'caller' | 'service'): View<CallsDocument> {
  const name = element('th', { scope: 'row' });
  const cells = FIGURES.map((label) => element('td', { 'data-label': label }));
  const trouble = element('td', { 'data-tone': 'bad' });
  return {
    root: element('tr', {}, name, ...cells, trouble),
    update(link) {
      const { service, calls, errors, breaker, failingInstances } = link;
      const times = [link.meanMs, link.slowestMs].map((ms) => latency(calls === 0 ? null : ms));
      const figures = [`${amount(link.callsPerSecond)}/s`, percent(errors, calls), ...times];
      redrawOnChange(name, link[otherEnd], () => [linkTo({ service: link[otherEnd] })]);
      for (const [index, cell] of cells.entries()) {
        setText(cell, figures[index] ?? '', FIGURES[index] === 'Errors' && link.failing ? 'bad' : 'plain');
      }
      redrawOnChange(trouble, [service, breaker, failingInstances], () => [
        ...(breaker === 'closed' ? [] : [`Breaker ${breaker}. `]),
        ...(failingInstances.length === 0 ? [] : ['Failing: ']),
        ...linksTo(failingInstances.map((instance) => ({ service, instance }))),
      ]);
    },
  };
}
