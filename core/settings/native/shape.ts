import { z } from 'zod';
import { settingsSchema } from '../schema/index.js';

/** A schema as seen by whoever writes a file: the loader, the reference page and editors all follow this. */
export type Shape = Notes & Structure;

interface Notes {
  readonly description?: string;
  readonly defaultValue?: unknown;
  readonly optional?: boolean;
  /** `false` turns it off. */
  readonly orFalse?: boolean;
  /** Its longer form: a list of several, or a section in place of a value. */
  readonly or?: Shape;
}

type Structure =
  /** `shorthand` is the key whose value may stand for the whole section. */
  | { readonly kind: 'section'; readonly keys: ReadonlyMap<string, Shape>; readonly shorthand?: string }
  /** Keys that the user names. An `ordered` one may also be a list whose items have an `id`. */
  | { readonly kind: 'named'; readonly item: Shape; readonly ordered: boolean }
  | { readonly kind: 'list'; readonly item: Shape }
  | { readonly kind: 'anything' }
  | ValueShape;

export interface ValueShape {
  readonly kind: 'value';
  readonly expected: string;
  readonly types: readonly string[];
  readonly choices?: readonly string[];
  readonly secret?: boolean;
  /** Names a file or a folder. */
  readonly path?: boolean;
}

type Schema = z.core.$ZodType;

function shapeOf(schema: Schema): Shape {
  const shape = structureOf(schema);
  const { description, expected, secret, path, shorthand } = z.globalRegistry.get(schema) ?? {};
  return {
    ...shape,
    ...(description !== undefined && { description }),
    ...(typeof expected === 'string' && { expected }),
    ...(typeof shorthand === 'string' && { shorthand }),
    ...(secret === true && { secret }),
    ...(path === true && { path }),
  };
}

function structureOf(schema: Schema): Shape {
  if (schema instanceof z.ZodOptional) return { ...shapeOf(schema.unwrap()), optional: true };
  if (schema instanceof z.ZodPrefault || schema instanceof z.ZodDefault) {
    return { ...shapeOf(schema.unwrap()), optional: true, defaultValue: schema.def.defaultValue };
  }
  if (schema instanceof z.ZodPipe)
    return shapeOf(schema.in instanceof z.ZodTransform ? schema.out : schema.in);
  if (schema instanceof z.ZodObject) {
    const { catchall } = schema.def;
    if (catchall && !(catchall instanceof z.ZodNever))
      return { kind: 'named', item: shapeOf(catchall), ordered: false };
    const keys = Object.entries<Schema>(schema.shape).map(([key, part]) => [key, shapeOf(part)] as const);
    return { kind: 'section', keys: new Map(keys) };
  }
  if (schema instanceof z.ZodRecord)
    return { kind: 'named', item: shapeOf(schema.valueType), ordered: false };
  if (schema instanceof z.ZodArray) return { kind: 'list', item: shapeOf(schema.element) };
  if (schema instanceof z.ZodUnion) return unionShape(schema.options);
  if (schema instanceof z.ZodEnum) {
    const choices = schema.options.map(String);
    return { kind: 'value', expected: `one of ${choices.join(', ')}`, types: ['string'], choices };
  }
  const { type } = schema._zod.def;
  const isScalar = type === 'string' || type === 'number' || type === 'boolean';
  return isScalar ? { kind: 'value', expected: 'text', types: [type] } : { kind: 'anything' };
}

function unionShape(options: readonly Schema[]): Shape {
  const real = options.filter((option) => !(option instanceof z.ZodLiteral && option.values.has(false)));
  const shapes = real.map(shapeOf);
  const notes = real.length < options.length ? { orFalse: true } : {};
  const [first = { kind: 'anything' }, second] = shapes;
  if (second === undefined) return { ...first, ...notes };
  if (first.kind === 'named' && second.kind === 'list') return { ...first, ordered: true, ...notes };
  const isLonger = second.kind === 'list' || (first.kind === 'value' && second.kind === 'section');
  if (isLonger && shapes.length === 2) return { ...first, or: second, ...notes };
  const values = shapes.filter((shape) => shape.kind === 'value');
  if (values.length < shapes.length) return { kind: 'anything' };
  const expected = [...new Set(values.map((value) => value.expected))].join(', or ');
  return { kind: 'value', expected, types: [...new Set(values.flatMap(({ types }) => types))], ...notes };
}

export const ANYTHING: Shape = { kind: 'anything' };
export const SETTINGS_SHAPE = shapeOf(settingsSchema);

export function shapeBelow(shape: Shape, step: string | number): Shape {
  if (shape.or && (shape.kind === 'value' || typeof step === 'number')) return shapeBelow(shape.or, step);
  if (shape.kind === 'section') return shape.keys.get(String(step)) ?? ANYTHING;
  return shape.kind === 'named' || shape.kind === 'list' ? shape.item : ANYTHING;
}

/** What to write there, for an error message. */
export function expectedFor(shape: Shape): string {
  switch (shape.kind) {
    case 'section':
      return `a section with keys such as ${[...shape.keys.keys()].slice(0, 3).join(', ')}`;
    case 'named':
      return 'names, each with its settings';
    case 'list':
      return 'a list';
    case 'anything':
      return 'a value';
    case 'value':
      return shape.expected;
  }
}
