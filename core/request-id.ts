/** Whether a caller's request id is fit to log and pass on: up to 200 visible ASCII characters. */
export function isRequestId(value: unknown): value is string {
  return typeof value === 'string' && /^[\x21-\x7e]{1,200}$/.test(value);
}
