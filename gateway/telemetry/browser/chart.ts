import type Library from 'uplot';
import { element, setText, type Tone, type View } from '../../../core/dashboard/browser/dom.js';

/** The page loads it as a plain script, since a browser cannot resolve a package's name. */
declare const uPlot: typeof Library;

const HEIGHT = 92;
const FONT = '11px system-ui, sans-serif';
const MINUTES = new Intl.DateTimeFormat(undefined, { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' });

interface ChartData {
  /** Shown above the lines, unless the pointer is on a moment. */
  readonly figure: string;
  /** Unix time, oldest first. */
  readonly seconds: readonly number[];
  /** One value for each of `seconds`; null leaves a gap. */
  readonly line: readonly (number | null)[];
  readonly faintLine?: readonly (number | null)[];
  readonly tone: Tone;
}

/** A small chart over time, from zero. Pointing at it reads out that moment. */
export function chart(label: string, format: (value: number) => string): View<ChartData> {
  const caption = element('span', { class: 'muted' }, label);
  const figure = element('strong');
  const scale = element('span', { class: 'scale muted', 'aria-hidden': 'true' });
  const holder = element('div', { class: 'plot' }, scale);
  const root = element('figure', { class: 'chart' }, element('figcaption', {}, caption, figure), holder);
  let data: ChartData | undefined;

  const showFigure = ({ cursor: { idx } }: Library): void => {
    const second = data?.seconds[idx ?? -1];
    const value = data?.line[idx ?? -1] ?? null;
    setText(caption, second === undefined ? label : new Date(second * 1000).toLocaleTimeString());
    setText(figure, second === undefined ? (data?.figure ?? '') : value === null ? '–' : format(value));
  };
  // A canvas knows no CSS variables, so the colours are read from elements at each drawing.
  const colorOf =
    (source: Element, opacity = 1): (() => string) =>
    () =>
      getComputedStyle(source).color.replace(')', `, ${opacity})`);
  const plot = new uPlot(
    {
      width: 0,
      height: HEIGHT,
      padding: [4, 0, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      scales: { y: { range: (_plot, _least, most) => [0, Math.max(most, 1)] } },
      series: [
        {},
        { stroke: colorOf(holder), fill: colorOf(holder, 0.12), width: 1.6, points: { show: false } },
        { stroke: colorOf(holder, 0.45), points: { show: false } },
      ],
      axes: [
        {
          stroke: colorOf(caption),
          font: FONT,
          size: 22,
          gap: 2,
          space: 44,
          incrs: [60, 120, 300, 600],
          ticks: { size: 4, width: 1, stroke: colorOf(caption, 0.5) },
          grid: { show: false },
          values: (_plot, seconds) => seconds.map((second) => MINUTES.format(second * 1000)),
        },
        { show: false },
      ],
      hooks: { setCursor: [showFigure] },
    },
    [[], [], []],
    holder,
  );
  new ResizeObserver(() => plot.setSize({ width: holder.clientWidth, height: HEIGHT })).observe(holder);
  return {
    root,
    update(latest) {
      const { seconds, line, faintLine = line.map(() => null), tone } = latest;
      const peak = Math.max(0, ...line.filter((value) => value !== null));
      data = latest;
      root.dataset.tone = tone;
      setText(scale, peak === 0 ? '' : `peak ${format(peak)}`);
      plot.setData([[...seconds], [...line], [...faintLine]]);
      showFigure(plot);
    },
    dispose: () => plot.destroy(),
  };
}
