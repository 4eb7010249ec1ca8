import { isIPv6 } from 'node:net';

/** In halves, since the library that matches proxies takes no `/0`. */
const EVERY_ADDRESS = ['0.0.0.0/1', '128.0.0.0/1', '::/1', '8000::/1'];
const OCTETS = Array.from({ length: 256 }, (_, octet) => String(octet));
const MAX_RANGES = 1024;
const MAX_OCTET_CHARACTERS = 64;

/**
 * The CIDR ranges that one of Tomcat's regular expressions stands for, such as `10\.\d+\.\d+\.\d+|192\.168\..*`.
 * Undefined unless each alternative is one IPv6 address or is written octet by octet.
 */
export function addressRanges(pattern: string): string[] | undefined {
  const ranges: string[] = [];
  // A bar inside a group belongs to one octet.
  for (const alternative of pattern.split(/\|(?![^(]*\))/)) {
    const own = rangesOf(alternative.trim());
    if (own === undefined || ranges.push(...own) > MAX_RANGES) return undefined;
  }
  return ranges;
}

function rangesOf(alternative: string): string[] | undefined {
  if (/^\.[*+]$/.test(alternative)) return EVERY_ADDRESS;
  if (isIPv6(alternative)) return [alternative];
  const start = alternative.replace(/\\\.\.[*+]$/, '');
  const written = start.split(/\\?\./);
  if (start === alternative ? written.length !== 4 : written.length > 3) return undefined;
  const octets = written.map(octetsMatching);
  while (octets.length > 1 && octets.at(-1)?.length === OCTETS.length) octets.pop();
  const count = octets.reduce((product, values) => product * values.length, 1);
  if (count === 0 || count > MAX_RANGES) return undefined;
  const starts = octets.reduce((heads, values) =>
    heads.flatMap((head) => values.map((octet) => `${head}.${octet}`)),
  );
  return starts.map((head) => `${head}${'.0'.repeat(4 - octets.length)}/${8 * octets.length}`);
}

function octetsMatching(expression: string): string[] {
  if (expression.length > MAX_OCTET_CHARACTERS) return [];
  try {
    const whole = new RegExp(`^(?:${expression})$`);
    return OCTETS.filter((octet) => whole.test(octet));
  } catch {
    return [];
  }
}
