// Compares two builds' declarations. Assignability will not do: it accepts a dropped option, and refuses
// a new error code or a class with private fields. So this walks both, knowing who supplies each value.
import ts from 'typescript';

const { TypeFlags, SymbolFlags, ObjectFlags, SignatureKind } = ts;

/** Who makes a value: the user's code, Waypost, or (for a type that is only named) either. */
const OPPOSITE = { user: 'waypost', waypost: 'user', either: 'either' };

const membersOf = (type) => (type.isUnion() ? type.types : [type]);
const isOptional = (symbol) => (symbol.flags & SymbolFlags.Optional) !== 0;
const isStructured = (type) => (type.flags & (TypeFlags.Object | TypeFlags.Intersection)) !== 0;
const isForeign = (symbol) =>
  symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes('/node_modules/')) ?? false;
const modifiersOf = ({ valueDeclaration: node }) => (node ? ts.getCombinedModifierFlags(node) : 0);
const isReadonly = (symbol) => (modifiersOf(symbol) & ts.ModifierFlags.Readonly) !== 0;
const isPublic = (symbol) =>
  !/^(#|__@)/.test(symbol.name) && !(modifiersOf(symbol) & ts.ModifierFlags.NonPublicAccessibilityModifier);

/** A class or interface of Node or a dependency, such as `Promise`. Only its name and arguments are ours. */
function foreignName(type) {
  const named = type.symbol?.flags & (SymbolFlags.Class | SymbolFlags.Interface);
  return named && isForeign(type.symbol) ? type.symbol.name : undefined;
}

function argumentsOf(checker, type) {
  return type.objectFlags & ObjectFlags.Reference ? checker.getTypeArguments(type) : [];
}

function requiredCount(checker, { parameters }) {
  const isRequired = ({ valueDeclaration: node }) =>
    node === undefined || !(ts.isRestParameter(node) || checker.isOptionalParameter(node));
  return parameters.filter(isRequired).length;
}

class Comparison {
  breaks = [];
  /** New required members, which break nobody if users get such objects from Waypost and hand them back. */
  demands = [];
  handedOut = new Set();
  seen = new Set();

  constructor(was, now) {
    this.was = was;
    this.now = now;
  }

  types(old, current, maker, path) {
    const key = `${old.id} ${current.id} ${maker}`;
    if (this.seen.has(key)) return;
    this.seen.add(key);
    // What a type parameter decides can only be judged in use, which the consumers do.
    if (old.flags & (TypeFlags.Instantiable | TypeFlags.Never) && !(old.flags & TypeFlags.TemplateLiteral))
      return;
    if (maker !== 'waypost' && current.flags & (TypeFlags.Any | TypeFlags.Unknown)) return;
    if (maker === 'waypost' && old.flags & (TypeFlags.Void | TypeFlags.Unknown)) return;

    const unmatched = new Set(membersOf(current));
    for (const member of membersOf(old)) {
      const match = this.#counterpart(member, membersOf(current), maker, path);
      if (match === undefined) this.breaks.push(`${path} is no longer ${this.was.typeToString(member)}`);
      else if (isStructured(member)) this.#structures(member, match, maker, path);
      unmatched.delete(match);
    }
    if (maker !== 'waypost') return;
    // A list of codes or of variants may grow. A value that may now be missing, or of another kind, breaks readers.
    const kindOf = (type) => (isStructured(type) ? TypeFlags.Object : type.flags);
    const kinds = new Set(membersOf(old).map(kindOf));
    for (const added of unmatched)
      if (!kinds.has(kindOf(added))) this.breaks.push(`${path} may now be ${this.now.typeToString(added)}`);
  }

  #counterpart(old, candidates, maker, path) {
    if (old.flags & TypeFlags.Instantiable && !(old.flags & TypeFlags.TemplateLiteral))
      return candidates.find(({ flags }) => flags === old.flags);
    if (!isStructured(old)) {
      const named = (type) =>
        candidates.find((each) => this.now.typeToString(each) === this.was.typeToString(type));
      return named(old) ?? (maker === 'waypost' ? undefined : named(this.was.getBaseTypeOfLiteralType(old)));
    }
    const names = [foreignName(old)];
    if (names[0] === 'Array' && maker !== 'waypost') names.push('ReadonlyArray');
    if (names[0] === 'ReadonlyArray' && maker === 'waypost') names.push('Array');
    const alike = candidates.filter((each) => isStructured(each) && names.includes(foreignName(each)));
    if (alike.length < 2) return alike[0];
    const cost = (candidate) => {
      const trial = new Comparison(this.was, this.now);
      trial.seen = new Set(this.seen);
      trial.#structures(old, candidate, maker, path);
      return trial.breaks.length + trial.demands.length;
    };
    return alike.map((each) => [cost(each), each]).sort(([a], [b]) => a - b)[0][1];
  }

  #structures(old, current, maker, path) {
    if (foreignName(old) !== undefined || this.was.isTupleType(old)) {
      const now = argumentsOf(this.now, current);
      for (const [index, type] of argumentsOf(this.was, old).entries()) {
        if (now[index] === undefined) this.breaks.push(`${path}<${index}> is gone`);
        else this.types(type, now[index], maker, `${path}<${index}>`);
      }
      return;
    }
    if (maker === 'waypost') this.handedOut.add(old);
    this.#properties(old, current, maker, path);
    for (const { keyType, type } of this.was.getIndexInfosOfType(old)) {
      const now = this.now.getIndexInfosOfType(current).find((each) => each.keyType.flags === keyType.flags);
      if (now === undefined) this.breaks.push(`${path}[key] is gone`);
      else this.types(type, now.type, maker, `${path}[key]`);
    }
    for (const kind of [SignatureKind.Call, SignatureKind.Construct]) {
      // The compiler infers from the last overload, so new ones must come before the old.
      const now = this.now.getSignaturesOfType(current, kind).toReversed();
      for (const [index, signature] of this.was.getSignaturesOfType(old, kind).toReversed().entries())
        this.#signatures(signature, now[index], maker, path);
    }
  }

  #properties(old, current, maker, path) {
    const added = new Map(
      this.now
        .getPropertiesOfType(current)
        .filter(isPublic)
        .map((each) => [each.name, each]),
    );
    for (const was of this.was.getPropertiesOfType(old).filter(isPublic)) {
      const now = added.get(was.name);
      const at = `${path}.${was.name}`;
      added.delete(was.name);
      if (now === undefined) this.breaks.push(`${at} is gone`);
      else if (maker === 'user' && isOptional(was) && !isOptional(now))
        this.breaks.push(`${at} is now required`);
      else if (maker === 'waypost' && !isReadonly(was) && isReadonly(now))
        this.breaks.push(`${at} is now read-only`);
      else if (!(isForeign(was) && isForeign(now) && was.flags & SymbolFlags.Method))
        this.types(this.was.getTypeOfSymbol(was), this.now.getTypeOfSymbol(now), maker, at);
    }
    if (maker !== 'user') return;
    for (const symbol of added.values())
      if (!isOptional(symbol))
        this.demands.push({ owner: old, text: `${path}.${symbol.name} is new and required` });
  }

  #signatures(old, current, maker, path) {
    if (current === undefined) return void this.breaks.push(`${path}() is gone`);
    if (maker === 'waypost' && requiredCount(this.now, current) > requiredCount(this.was, old))
      this.breaks.push(`${path}() needs more arguments`);
    for (const [index, was] of old.parameters.entries()) {
      const now = current.parameters[index];
      const at = `${path}(${was.name})`;
      if (now === undefined) this.breaks.push(`${at} is gone`);
      else this.types(this.was.getTypeOfSymbol(was), this.now.getTypeOfSymbol(now), OPPOSITE[maker], at);
    }
    this.types(old.getReturnType(), current.getReturnType(), maker, `${path}()`);
  }
}

/**
 * Each way in which code written against `released` could stop compiling against `current`. Both are
 * `{ checker, exports }`, where `exports` maps a name to its symbol.
 */
export function breakingChanges(released, current) {
  const [was, now] = [released.checker, current.checker];
  const comparison = new Comparison(was, now);
  for (const [name, old] of released.exports) {
    const symbol = current.exports.get(name);
    if (symbol === undefined) {
      comparison.breaks.push(`${name} is gone`);
      continue;
    }
    if (old.flags & SymbolFlags.Value)
      comparison.types(was.getTypeOfSymbol(old), now.getTypeOfSymbol(symbol), 'waypost', name);
    if (old.flags & SymbolFlags.Type)
      comparison.types(was.getDeclaredTypeOfSymbol(old), now.getDeclaredTypeOfSymbol(symbol), 'either', name);
  }
  const demands = comparison.demands.filter(({ owner }) => !comparison.handedOut.has(owner));
  return [...new Set([...comparison.breaks, ...demands.map(({ text }) => text)])];
}
