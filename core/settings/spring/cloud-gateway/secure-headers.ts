import type { Properties } from '../sources/properties.js';
import type { Definition } from './definition.js';
import type { ValueChange } from './route-draft.js';

const PERMISSIONS =
  'accelerometer ambient-light-sensor autoplay battery camera cross-origin-isolated display-capture document-domain ' +
  'encrypted-media execution-while-not-rendered execution-while-out-of-viewport fullscreen geolocation gyroscope ' +
  'keyboard-map magnetometer microphone midi navigation-override payment picture-in-picture publickey-credentials-get ' +
  'screen-wake-lock sync-xhr usb web-share xr-spatial-tracking';

/** Each header, the key that changes its value, and Spring's value. The last is sent only if it is enabled. */
const HEADERS = [
  ['x-xss-protection', 'xssProtectionHeader', '1 ; mode=block'],
  ['strict-transport-security', 'strictTransportSecurity', 'max-age=631138519'],
  ['x-frame-options', 'frameOptions', 'DENY'],
  ['x-content-type-options', 'contentTypeOptions', 'nosniff'],
  ['referrer-policy', 'referrerPolicy', 'no-referrer'],
  [
    'content-security-policy',
    'contentSecurityPolicy',
    "default-src 'self' https:; font-src 'self' https: data:; img-src 'self' https: data:; object-src 'none'; " +
      "script-src https:; style-src 'self' https: 'unsafe-inline'",
  ],
  ['x-download-options', 'downloadOptions', 'noopen'],
  ['x-permitted-cross-domain-policies', 'permittedCrossDomainPolicies', 'none'],
  ['permissions-policy', 'permissionsPolicy', `${PERMISSIONS.replaceAll(' ', '=(), ')}=()`],
] as const;

/** A route's own `enable` and `disable` replace both of the gateway's. */
export function secureHeaders(filter: Definition, shared: Properties): ValueChange[] {
  const own = [filter.list('enable'), filter.list('disable')];
  const general = [shared.list('enable')?.items, shared.list('disable')?.items];
  const [enabled, disabled] = (own.some(Boolean) ? own : general).map((names) =>
    names?.map(({ value }) => value.toLowerCase()),
  );
  return HEADERS.flatMap(([name, key, usual]): ValueChange[] => {
    const value = [filter.get(key), shared.text(key)].find(Boolean) ?? usual;
    const isOn = name !== 'permissions-policy' || enabled?.includes(name);
    return isOn && !disabled?.includes(name)
      ? [{ operation: 'default', name: filter.name.map(() => name), value }]
      : [];
  });
}
