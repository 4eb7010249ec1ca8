import { printable } from '../../text.js';
import { byId, element, keyedList, setText, type Tone, type View } from './dom.js';
import { age } from './format.js';

export interface ShownEvent {
  readonly key: string;
  /** Unix milliseconds. */
  readonly at: number;
  readonly text: string;
  readonly detail: string;
  readonly tone: Tone;
}

/** Fills `#events`. `now` is the server's time, since the browser's may be off. */
export function eventList(): (events: readonly ShownEvent[], now: number) => void {
  let serverNow = 0;
  const item = (): View<ShownEvent> => {
    const what = element('span', { class: 'state' });
    const when = element('span', { class: 'muted' });
    const detail = element('span', { class: 'mono muted' });
    return {
      root: element('li', {}, what, when, detail),
      update(event) {
        setText(what, printable(event.text), event.tone);
        setText(when, `${age(Math.max(0, serverNow - event.at))} ago`);
        setText(detail, printable(event.detail));
        when.title = new Date(event.at).toLocaleString();
      },
    };
  };
  const show = keyedList<ShownEvent>(byId('events'), ({ key }) => key, item);
  return (events, now) => {
    serverNow = now;
    show(events);
    byId('no-events').hidden = events.length > 0;
  };
}
