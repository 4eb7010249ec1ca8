const LINK_NAME = /^(.+?)_(SERVICE_HOST$|SERVICE_PORT(?:$|_)|PORT$|PORT_\d+_(?:TCP|UDP|SCTP))/;

/**
 * Beside a Service named `waypost-registry`, Kubernetes sets `WAYPOST_REGISTRY_PORT=tcp://…` and more. A pod
 * may set that one variable itself, and the others are then still there.
 */
export function isServiceLink(name: string, variables: ReadonlyMap<string, string>): boolean {
  const [, service, kind] = LINK_NAME.exec(name) ?? [];
  if (service === undefined) return false;
  if (/^(tcp|udp|sctp):\/\//.test(variables.get(`${service}_PORT`) ?? '')) return true;
  return (
    kind !== 'PORT' && variables.has(`${service}_SERVICE_HOST`) && variables.has(`${service}_SERVICE_PORT`)
  );
}
