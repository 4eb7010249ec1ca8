/**
 * Whether a document's condition holds: a name, `!a`, `a & b`, `a | b`, with brackets.
 * Undefined when it is malformed, as `a & b | c` is for Spring too.
 */
export function matchesProfiles(condition: string, active: readonly string[]): boolean | undefined {
  const tokens = condition.match(/[()&|!]|[^\s()&|!]+/g) ?? [];

  function operand(): boolean | undefined {
    const token = tokens.shift();
    if (token === '(') {
      const inner = expression();
      return tokens.shift() === ')' ? inner : undefined;
    }
    if (token !== '!') return token === undefined || /[)&|]/.test(token) ? undefined : active.includes(token);
    const negated = operand();
    return negated === undefined ? undefined : !negated;
  }

  function expression(): boolean | undefined {
    const operands = [operand()];
    const operator = tokens[0];
    while ((operator === '&' || operator === '|') && tokens[0] === operator) {
      tokens.shift();
      operands.push(operand());
    }
    if (operands.includes(undefined)) return undefined;
    return operator === '&' ? operands.every(Boolean) : operands.some(Boolean);
  }

  const result = expression();
  return tokens.length === 0 ? result : undefined;
}

export function profilesNamedIn(condition: string): string[] {
  return condition.match(/[^\s()&|!]+/g) ?? [];
}
