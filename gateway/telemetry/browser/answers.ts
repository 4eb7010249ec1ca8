import { byId, element, type Tone } from '../../../core/dashboard/browser/dom.js';
import { amount } from '../../../core/dashboard/browser/format.js';
import { printable } from '../../../core/text.js';
import type { AnswerCount, TrafficDocument } from '../traffic-document.js';

function toneOf(what: string): Tone {
  if (Number(what) < 400 || what === 'cancelled') return 'plain';
  return Number(what) < 500 || what === 'fallback' ? 'warn' : 'bad';
}

export function answerChips(answers: readonly AnswerCount[]): HTMLElement[] {
  return answers.map(({ what, count }) =>
    element(
      'span',
      { class: 'chip', 'data-tone': toneOf(what) },
      `${what.replace('-', ' ')} × ${amount(count)}`,
    ),
  );
}

export function showRefusals(refusals: TrafficDocument['refusals']): void {
  const rows = refusals.map(({ route, answers }) =>
    element(
      'li',
      {},
      element('span', {}, printable(route)),
      element('span', { class: 'chips' }, ...answerChips(answers)),
    ),
  );
  byId('refusals').replaceChildren(...rows);
  byId('no-refusals').hidden = rows.length > 0;
}
