import { SETTINGS_SHAPE, type Shape, shapeBelow } from '../native/shape.js';

const INTRODUCTION = `# Settings reference

Every key of a native settings file. The library takes the same shapes as options.
[Configuration](configuration.md) explains files, variables and how values are written.
This page is made from the schema in \`core/settings/schema/\` by \`npm run reference\`.

\`NAME\` stands for a name that you choose. A list may also be one item, or comma-separated text.`;

const TABLE_HEAD = ['| Key | Value | Default | Meaning |', '| --- | --- | --- | --- |'];

/** docs/settings.md. */
export function referencePage(): string {
  const gateway = shapeBelow(SETTINGS_SHAPE, 'gateway');
  const parts = keysOf(SETTINGS_SHAPE).flatMap(([key, shape]) =>
    key === 'gateway'
      ? [
          part(
            key,
            shape,
            keysOf(shape).filter(([below]) => below !== 'routes'),
          ),
          routePart(gateway),
        ]
      : [part(key, shape, keysOf(shape))],
  );
  return `${[INTRODUCTION, ...parts].join('\n\n')}\n`;
}

function part(key: string, shape: Shape, keys: [string, Shape][], note?: string): string {
  const table =
    keys.length > 0 ? [...TABLE_HEAD, ...keys.flatMap(([below, inner]) => rows(below, inner))] : [];
  const heading = `## ${key}${shape.kind === 'named' ? '.NAME' : ''}`;
  return [heading, shape.description, note, table.join('\n')].filter(Boolean).join('\n\n');
}

/** The keys that a route shares with the gateway are listed once. */
function routePart(gateway: Shape): string {
  const routes = shapeBelow(gateway, 'routes');
  const isShared = ([key, { description }]: [string, Shape]): boolean =>
    shapeBelow(gateway, key).description === description;
  const shared = keysOf(routes)
    .filter(isShared)
    .map(([key]) => `\`${key}\``);
  const note = `A route also takes these keys of [gateway](#gateway): ${shared.join(', ')}.`;
  return part(
    'gateway.routes',
    routes,
    keysOf(routes).filter((entry) => !isShared(entry)),
    note,
  );
}

function keysOf(shape: Shape): [string, Shape][] {
  if (shape.kind === 'named' || shape.kind === 'list') return keysOf(shape.item);
  return shape.kind === 'section' ? [...shape.keys] : [];
}

/** Their descriptions name the setting whose keys they share. */
const SHOWN_ELSEWHERE = /^(automaticRoutes\.each|requestQuery|responseHeaders)$/;

function rows(key: string, shape: Shape): string[] {
  const cells = [`\`${key}\``, valueCell(shape), defaultCell(shape), shape.description ?? ''];
  const prefix = shape.kind === 'named' ? `${key}.NAME` : key;
  return [
    `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`,
    ...(SHOWN_ELSEWHERE.test(key) ? [] : keysOf(shape)).flatMap(([below, inner]) =>
      rows(`${prefix}.${below}`, inner),
    ),
  ];
}

function valueCell(shape: Shape): string {
  const longer = shape.or?.kind === 'list' ? ', or a list of them' : '';
  return `${kindOf(shape)}${longer}${shape.orFalse ? ', or `false`' : ''}`;
}

function kindOf(shape: Shape): string {
  switch (shape.kind) {
    case 'anything':
      return 'anything';
    case 'section':
      return shape.shorthand ? `section, or its \`${shape.shorthand}\` alone` : 'section';
    case 'named':
      return `by name: ${kindOf(shape.item)}`;
    case 'list':
      return `list: ${kindOf(shape.item)}`;
    case 'value': {
      const kind =
        shape.choices?.map((choice) => `\`${choice}\``).join(', ') ??
        shape.expected.replace(/^an? | such as .*/g, '');
      if (shape.path && !kind.includes('PEM')) return 'path';
      return shape.secret ? `${kind} (secret)` : kind;
    }
  }
}

function defaultCell({ optional, defaultValue, kind }: Shape): string {
  if (!optional) return 'required';
  if (defaultValue === undefined || kind === 'section' || kind === 'named') return '';
  const text = Array.isArray(defaultValue) ? defaultValue.join(', ') : String(defaultValue);
  return text === '' ? '' : `\`${text}\``;
}
