/**
 * Flattens a JSON Schema into lines, so that two can be compared however they are laid out. `offers` has
 * each key, type, choice and default; `demands` has each required key, as `{ parent, key }`.
 */
export function schemaFacts(schema, document = schema, name = '') {
  const offers = [];
  const demands = [];

  function visit(node, path, refs) {
    if (typeof node !== 'object') return;
    offers.push(path);
    if (node.$ref !== undefined && !refs.includes(node.$ref)) {
      const steps = node.$ref.split('/').slice(1);
      const target = steps.reduce((parent, step) => parent[step], document);
      visit(target, path, [...refs, node.$ref]);
    }
    for (const form of [node.anyOf, node.oneOf, node.allOf].flatMap((forms) => forms ?? []))
      visit(form, path, refs);

    const choices = node.enum ?? ('const' in node ? [node.const] : undefined);
    for (const choice of choices ?? []) offers.push(`${path} may be ${JSON.stringify(choice)}`);
    if (choices === undefined)
      for (const type of [node.type ?? []].flat())
        offers.push(`${path} takes ${type}${node.pattern === undefined ? '' : ` like ${node.pattern}`}`);
    if ('default' in node) offers.push(`${path} defaults to ${JSON.stringify(node.default)}`);
    for (const key of node.required ?? []) demands.push({ parent: path, key });

    for (const [key, inner] of Object.entries({ ...node.properties, ...node.patternProperties }))
      visit(inner, `${path}.${key}`, refs);
    visit(node.additionalProperties, `${path}.*`, refs);
    visit(node.items, `${path}[]`, refs);
  }

  visit(schema, name, []);
  return { offers, demands };
}

/** Keys that input written for the release would now lack. An object that is new may require what it likes. */
export function newDemands(released, current) {
  const line = ({ parent, key }) => `${parent}.${key}`;
  const known = new Set(released.demands.map(line));
  const offered = new Set(released.offers);
  return current.demands
    .filter((demand) => offered.has(`${demand.parent} takes object`) && !known.has(line(demand)))
    .map(line);
}
