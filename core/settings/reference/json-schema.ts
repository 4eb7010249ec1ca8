import { SETTINGS_SHAPE, type Shape } from '../native/shape.js';

type Schema = Record<string, unknown>;

/** settings.schema.json. It knows keys, kinds and choices; ranges and formats are left to `waypost check`. */
export function jsonSchema(): string {
  /** By their text, so that a section that is valid in several places is written once. */
  const sections = new Map<string, { name: string; section: Schema }>();

  function annotated(shape: Shape, name: string): Schema {
    const all = [
      ...forms(shape, name),
      ...longerForm(shape, name),
      ...(shape.orFalse ? [{ const: false }] : []),
    ];
    const [only] = all;
    // In draft 7, which editors know best, nothing may stand beside a `$ref`.
    const form = all.length === 1 && only && !('$ref' in only) ? only : { anyOf: all };
    return { description: shape.description, default: shape.defaultValue, ...form };
  }

  function longerForm({ or }: Shape, name: string): Schema[] {
    return or ? forms(or, name).slice(0, 1) : [];
  }

  /** Each way in which it may be written. */
  function forms(shape: Shape, name: string): Schema[] {
    switch (shape.kind) {
      case 'anything':
        return [{}];
      case 'value':
        if (shape.choices) return [{ enum: shape.choices }, { type: 'string', pattern: '\\$\\{' }];
        return [{ type: shape.types.length === 1 ? shape.types[0] : shape.types }];
      case 'list': {
        const alone =
          shape.item.kind === 'value' ? [{ type: ['string', 'number'] }] : forms(shape.item, name);
        return [{ type: 'array', items: annotated(shape.item, name) }, ...alone];
      }
      case 'named': {
        const item = annotated(shape.item, name);
        return [
          { type: 'object', additionalProperties: item },
          ...(shape.ordered ? [{ type: 'array', items: item }] : []),
        ];
      }
      case 'section': {
        const main = shape.keys.get(shape.shorthand ?? '');
        return [reference(sectionOf(shape.keys, `${name}.`), name), ...(main ? forms(main, name) : [])];
      }
    }
  }

  function sectionOf(keys: ReadonlyMap<string, Shape>, prefix: string): Schema {
    const required = [...keys].filter(([, { optional }]) => !optional).map(([key]) => key);
    return {
      type: 'object',
      properties: Object.fromEntries(
        [...keys].map(([key, shape]) => [key, annotated(shape, `${prefix}${key}`)]),
      ),
      required: required.length > 0 ? required : undefined,
      additionalProperties: false,
    };
  }

  function reference(section: Schema, name: string): Schema {
    const text = JSON.stringify(section);
    const known = sections.get(text) ?? { name, section };
    sections.set(text, known);
    return { $ref: `#/definitions/${known.name}` };
  }

  const schema = {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Waypost settings',
    ...sectionOf(SETTINGS_SHAPE.kind === 'section' ? SETTINGS_SHAPE.keys : new Map(), ''),
    patternProperties: { '^(\\$schema$|x-)': {} },
    definitions: Object.fromEntries([...sections.values()].map(({ name, section }) => [name, section])),
  };
  return `${JSON.stringify(schema, null, 2)}\n`;
}
