import type { Draft } from '../keys/zuul.js';
import type { Properties } from '../sources/properties.js';
import { Definition, type Text } from './definition.js';
import { RouteDraft } from './route-draft.js';
import { applyFilters, type CloudRoute, type RouteContext, timeoutOf } from './routes.js';

/** A term of the expressions that the locator's arguments are written in. */
const TERM = /\s*(?:'((?:[^']|'')*)'|(\d+|true|false)|serviceId(\.toLowerCase\(\))?)\s*(?:\+|$)/gy;

/** The keys of `gateway` that the discovery locator decides. Its routes come before all others of order 0. */
export function locatorSettings(routes: readonly CloudRoute[], context: RouteContext): Draft {
  const locator = context.section('discovery.locator');
  const enabled = locator.flag('enabled');
  if (!enabled?.value) {
    locator.dismiss();
    return { ignoredServices: ['*'] };
  }
  locator.dismiss('routeIdPrefix');
  const url = locator.text('urlExpression');
  if (url && evaluated(url, '{name}', locator).value !== 'lb://{name}')
    locator.error(url, "expected 'lb://'+serviceId");
  const pattern = patternOf(locator);
  const path = pattern && evaluated(pattern, '{name}', locator).map((text) => text.replace(/\/\*\*$/, ''));
  const isLowerCase = locator.flag('lowerCaseServiceId')?.value || pattern?.value.includes('toLowerCase');
  return {
    automaticRoutes: {
      routeTargets: true,
      upperCase: isLowerCase ? undefined : enabled,
      before: routes.find(({ order }) => order >= 0)?.id,
      each: eachRoute(locator, enabled.map(String), path?.value.match(/[^/]+/g)?.length ?? 1, context),
      ...(path && { namePattern: '(?<name>.+)', path }),
    },
  };
}

function patternOf(locator: Properties): Text | undefined {
  const [first, ...others] = Definition.listAt(locator, 'predicates');
  if (first === undefined) return undefined;
  const [pattern, ...more] = first.values();
  const isPlain = /^\/[^*{]*\{name\}[^*{]*\/\*\*$/.test(
    pattern ? evaluated(pattern, '{name}', locator).value : '',
  );
  if (first.name.value === 'Path' && isPlain && more.length + others.length === 0) return pattern;
  (others[0] ?? first).error("expected one Path predicate, such as '/services/'+serviceId+'/**'");
  return undefined;
}

function eachRoute(
  locator: Properties,
  place: Text,
  depth: number,
  context: RouteContext,
): Draft | undefined {
  const route = new RouteDraft();
  const given = Definition.listAt(locator, 'filters').map((filter) =>
    filter.withValues((value) => {
      const text = evaluated(value, '[^/]+', locator);
      if (!value.value.includes('serviceId')) return text;
      if (filter.name.value !== 'RewritePath' || !value.value.includes('('))
        locator.error(value, 'serviceId can be used only in the regexp of RewritePath');
      // With any name in the place of the service's, only the start of the path may match.
      return text.map((source) => source.replace(/^\^?/, '^'));
    }),
  );
  const strip = new Definition(
    place.map(() => 'StripPrefix'),
    [{ key: 0, value: place.map(() => String(depth)) }],
    locator,
  );
  applyFilters(given.length > 0 ? given : [strip], route, context);
  if (route.rewrite.length === 0) route.rewrite.push({ strip: 0 });
  // An automatic route strips by itself.
  else if (route.rewrite.length === 1 && given.length === 0) route.rewrite.pop();
  const included = locator.text('includeExpression');
  if (included && included.value !== 'true') route.require(included.map(() => 'includeExpression'));
  const timeout = timeoutOf(route, undefined, context);
  const settings = { ...route.settings(), responseStatus: route.status, timeout };
  return Object.values(settings).some((value) => value !== undefined) ? settings : undefined;
}

/** Texts and `serviceId`, joined by `+`. */
function evaluated(expression: Text, serviceId: string, locator: Properties): Text {
  const terms = [...expression.value.matchAll(TERM)];
  if (terms.map(([whole]) => whole).join('') !== expression.value)
    locator.error(expression, 'expected quoted texts and serviceId, joined by +; anything else needs Java');
  return expression.map(() =>
    terms.map(([, text, plain]) => text?.replaceAll("''", "'") ?? plain ?? serviceId).join(''),
  );
}
