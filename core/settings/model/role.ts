/** Which server a Spring file describes, and so whose port `server.port` is. */
export const ROLES = ['gateway', 'registry', 'sidecar'] as const;
export type Role = (typeof ROLES)[number];
