type Jose = typeof import('jose');

let loading: Promise<Jose> | undefined;

/** Loaded on demand, so that a gateway without JWTs does not pay for it. */
export function loadJose(): Promise<Jose> {
  loading ??= import('jose');
  return loading;
}
