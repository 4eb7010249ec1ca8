import { isLiteral, takesAny } from '../http/pattern.js';

/** The patterns whose plain start and plain end have these lengths, by that start and end. */
interface Shape<Value> {
  readonly start: number;
  readonly end: number;
  readonly byEnds: Map<string, Value[]>;
}

/** Values under patterns for one piece of text. A look-up tries only those that start and end as the text does. */
export class WildcardMap<Value> {
  readonly #byPattern = new Map<string, Value>();
  readonly #shapes: Shape<Value>[] = [];

  /** The value under a pattern, which is made if there is none. */
  at(written: string, make: () => Value): Value {
    const pattern = takesAny(written) ? '*' : written;
    const known = this.#byPattern.get(pattern);
    if (known !== undefined) return known;
    const value = make();
    this.#byPattern.set(pattern, value);
    if (!isLiteral(pattern)) this.#fileByEnds(pattern, value);
    return value;
  }

  /** Visits the value of every pattern that may match, some of them twice. */
  matching(text: string, visit: (value: Value) => void): void {
    const exact = this.#byPattern.get(text);
    if (exact !== undefined) visit(exact);
    for (const shape of this.#shapes) shape.byEnds.get(endsOf(text, shape))?.forEach(visit);
  }

  /** The same for a pattern in place of the text, as far as `PathPattern.covers` can tell. */
  covering(pattern: string, visit: (value: Value) => void): void {
    if (isLiteral(pattern)) {
      this.matching(pattern, visit);
      return;
    }
    for (const value of [this.#byPattern.get(pattern), this.#byPattern.get('*')]) {
      if (value !== undefined) visit(value);
    }
  }

  #fileByEnds(pattern: string, value: Value): void {
    const start = pattern.search(/[*?{]/);
    const last = Math.max(start, ...['*', '?', '}'].map((mark) => pattern.lastIndexOf(mark)));
    const end = pattern.length - 1 - last;
    let shape = this.#shapes.find((known) => known.start === start && known.end === end);
    if (shape === undefined) {
      shape = { start, end, byEnds: new Map() };
      this.#shapes.push(shape);
    }
    const ends = endsOf(pattern, shape);
    const alike = shape.byEnds.get(ends) ?? [];
    alike.push(value);
    shape.byEnds.set(ends, alike);
  }
}

function endsOf(text: string, { start, end }: { start: number; end: number }): string {
  return text.slice(0, start) + text.slice(text.length - end);
}
