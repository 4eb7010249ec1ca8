import { element, setText, type Tone, type View } from '../../../core/dashboard/browser/dom.js';

/** The drawing's own units. CSS stretches it to fit, and strokes keep their width. */
const SIZE = 100;

interface ChartData {
  /** Shown above the lines, unless the pointer is on a second. */
  readonly figure: string;
  /** One value a second, oldest first; null leaves a gap. The first line is the filled one. */
  readonly lines: readonly (readonly (number | null)[])[];
  readonly tone: Tone;
}

/** A small chart of the last minute, from zero to a round number. Pointing at it reads out that second. */
export function chart(label: string, format: (value: number) => string): View<ChartData> {
  const caption = element('span', { class: 'muted' }, label);
  const figure = element('strong');
  const scale = element('span', { class: 'scale muted', 'aria-hidden': 'true' });
  const drawing = svg('svg', {
    viewBox: `0 0 ${SIZE} ${SIZE}`,
    preserveAspectRatio: 'none',
    'aria-hidden': 'true',
  });
  const plot = element('div', { class: 'plot' }, scale, drawing);
  const root = element('figure', { class: 'chart' }, element('figcaption', {}, caption, figure), plot);
  let data: ChartData = { figure: '', lines: [], tone: 'plain' };
  /** How far along the pointer is, from 0 to 1. */
  let pointer: number | undefined;

  const showFigure = (): void => {
    const [line = []] = data.lines;
    const index = Math.round((pointer ?? 1) * (line.length - 1));
    const value = line[index] ?? null;
    setText(caption, pointer === undefined ? label : `${line.length - index} s ago`);
    setText(figure, pointer === undefined ? data.figure : value === null ? '–' : format(value));
    plot.style.setProperty('--pointer', pointer === undefined ? '-10%' : `${pointer * 100}%`);
  };
  plot.addEventListener('pointermove', ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    pointer = Math.min(1, Math.max(0, (clientX - left) / width));
    showFigure();
  });
  plot.addEventListener('pointerleave', () => {
    pointer = undefined;
    showFigure();
  });
  return {
    root,
    update(latest) {
      data = latest;
      const peak = Math.max(0, ...data.lines.flat().filter((value) => value !== null));
      const top = roundUp(Math.max(peak, 1));
      root.dataset.tone = data.tone;
      setText(scale, peak === 0 ? '' : format(top));
      drawing.replaceChildren(...data.lines.flatMap((line, index) => paths(line, top, index === 0)));
      showFigure();
    },
  };
}

function paths(line: readonly (number | null)[], top: number, filled: boolean): SVGElement[] {
  const runs: { x: number; y: number }[][] = [];
  line.forEach((value, index) => {
    if (value === null) return;
    if ((line[index - 1] ?? null) === null) runs.push([]);
    runs.at(-1)?.push({ x: (SIZE * index) / (line.length - 1), y: SIZE * (1 - value / top) });
  });
  return runs.flatMap((run) => {
    // `h0` makes a lone second show as a dot.
    const d = `M${run.map(({ x, y }) => `${x},${y}`).join('L')}h0`;
    if (!filled) return svg('path', { class: 'line faint', d });
    return [
      svg('path', { class: 'area', d: `${d}V${SIZE}H${run[0]?.x}z` }),
      svg('path', { class: 'line', d }),
    ];
  });
}

/** The next 1, 2 or 5 times a power of ten. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10);
}

function svg(tag: 'svg' | 'path', attributes: Readonly<Record<string, string>>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}
