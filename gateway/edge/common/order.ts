/**
 * Where each built-in runs within its phase. Guards come before users' filters, which default to 0, and the
 * cheap ones first. The shadow comes last, so that it copies the request as it is really sent.
 */
export const ORDER = {
  identityHeaders: -1000,
  addresses: -900,
  cors: -800,
  bodySize: -700,
  rateLimitBeforeAuth: -600,
  auth: -500,
  authForward: -450,
  rateLimit: -400,
  split: -300,
  mock: -100,
  redirect: -90,
  shadow: 1000,
} as const;
