import { isIP } from 'node:net';
import { isLoopback } from '../../core/listener/listen.js';
import { unbracketed } from '../../core/text.js';
import { hostName } from './spelling.js';

type ReadHeader = (lowerName: string) => string | undefined;

/** Whether a browser sent the request for a page of another origin. A page cannot forge or hide either header. */
export function isFromOtherOrigin(header: ReadHeader): boolean {
  const site = header('sec-fetch-site');
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  const origin = header('origin');
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== header('host')?.toLowerCase();
}

/** Whether a browser came by a name that a page's author could have pointed at this machine. */
export function isBrowserByForeignName(header: ReadHeader): boolean {
  const name = unbracketed(hostName(header('host') ?? ''));
  if (isLoopback(name) || isIP(name) !== 0) return false;
  const agent = header('user-agent') ?? '';
  const isBrowser = agent.startsWith('Mozilla/') && !agent.includes('PowerShell');
  return isBrowser || ['origin', 'referer', 'sec-fetch-site'].some((sign) => header(sign) !== undefined);
}
