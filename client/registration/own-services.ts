/** The service of each registration that is running in this process. */
export const ownServices = new Map<object, string>();

/** What this process is, if it has registered as one service and no other. */
export function soleOwnService(): string | undefined {
  const names = new Set(ownServices.values());
  return names.size === 1 ? [...names][0] : undefined;
}
