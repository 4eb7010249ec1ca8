import type { Properties } from '../sources/properties.js';

/** Read as Zuul's, such a file would lose its routes and guards, and open every registered service instead. */
export function refuseCloudGateway(properties: Properties): void {
  const keys = properties.at('spring.cloud.gateway');
  const first = keys.flag('enabled')?.value === false ? undefined : keys.first();
  keys.dismiss();
  if (first === undefined) return;
  // A Config server may give a Zuul application the keys that it shares with a newer gateway.
  if (properties.names('zuul.routes').length > 0) {
    properties.warn(first, 'is not read: Zuul’s routes are translated, but not Spring Cloud Gateway’s');
    return;
  }
  properties.error(
    first,
    'Spring Cloud Gateway’s settings cannot be read; write its routes in a native file, ' +
      'or set spring.cloud.gateway.enabled=false if this is a Zuul application',
  );
  // Whatever else could be said would be about Zuul's keys.
  properties.report.throwErrors();
}
