// Text only ever enters a page as a text node or an attribute, so users' markup stays text.

export type Tone = 'plain' | 'accent' | 'good' | 'warn' | 'bad' | 'info';

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Readonly<Record<string, string>> = {},
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function byId(id: string): HTMLElement;
export function byId<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind;
export function byId(id: string, kind: new () => HTMLElement = HTMLElement): HTMLElement {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`The page has no #${id}`);
}

/** Leaves unchanged text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(target: HTMLElement, text: string, tone?: Tone): void {
  if (target.textContent !== text) target.textContent = text;
  if (tone !== undefined) target.dataset.tone = tone;
}

/** Shows the text, or hides the element when there is none. */
export function setNotice(target: HTMLElement, text: string): void {
  setText(target, text);
  target.hidden = text === '';
}

export function setTile(id: string, figure: string, note: string, tone: Tone = 'plain'): void {
  setText(byId(id), figure, tone);
  setText(byId(`${id}-note`), note);
}

export function setMeter(meter: HTMLElement, fraction: number, tone: Tone): void {
  meter.style.setProperty('--fill', `${Math.min(100, fraction * 100)}%`);
  meter.dataset.tone = tone;
}

export interface View<Item> {
  readonly root: HTMLElement;
  update(item: Item): void;
  /** Called when it has left the page. */
  dispose?(): void;
}

/** Keeps a parent's children in step with a list. An item keeps its element, and so the keyboard's focus. */
export function keyedList<Item>(
  parent: HTMLElement,
  keyOf: (item: Item) => string,
  create: () => View<Item>,
): (items: readonly Item[]) => void {
  const views = new Map<string, View<Item>>();
  return (items) => {
    const wanted = new Map(items.map((item) => [keyOf(item), item]));
    for (const [key, view] of views) {
      if (wanted.has(key)) continue;
      view.root.remove();
      view.dispose?.();
      views.delete(key);
    }
    let next = parent.firstElementChild;
    for (const [key, item] of wanted) {
      const view = views.get(key) ?? create();
      views.set(key, view);
      view.update(item);
      if (view.root === next) next = next.nextElementSibling;
      else parent.insertBefore(view.root, next);
    }
  };
}

/** Hides the link when there is nowhere to go. The address must be the server's word, and http(s). */
export function setLink(link: HTMLAnchorElement, text: string, href: string | null | undefined): void {
  setText(link, text);
  link.hidden = !href;
  if (href && link.getAttribute('href') !== href) link.href = href;
}

const drawnFrom = new WeakMap<Element, string>();

/** Replaces the children only when `content` has changed, so that a link keeps the focus and a click lands. */
export function redrawOnChange(parent: Element, content: unknown, draw: () => (Node | string)[]): void {
  const key = JSON.stringify(content);
  if (drawnFrom.get(parent) !== key) parent.replaceChildren(...draw());
  drawnFrom.set(parent, key);
}
