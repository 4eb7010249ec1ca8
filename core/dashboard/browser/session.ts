// The frame that both pages share: the theme, the credentials and the state of the link to the server.
import { byId, setNotice, setText } from './dom.js';

const POLL_INTERVAL_MS = 1000;
const REQUEST_TIMEOUT_MS = 8000;
const CREDENTIALS_KEY = 'waypost-authorization';
const THEME_KEY = 'waypost-theme';
const OPPOSITE = { light: 'dark', dark: 'light' } as const;

/** The server answered, and said no. */
class Refused extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Sends the credentials, if there are any. `path` starts at the server's root; anything but a 2xx throws. */
export async function request(
  path: string,
  { json, ...init }: RequestInit & { json?: unknown } = {},
): Promise<Response> {
  const headers = new Headers();
  const credentials = sessionStorage.getItem(CREDENTIALS_KEY);
  if (credentials !== null) headers.set('authorization', credentials);
  if (json !== undefined) headers.set('content-type', 'application/json');
  // `location.href` leaves out any user and password in the address bar, which `fetch` would refuse.
  const url = new URL(`.${path}`, location.href);
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  const response = await fetch(url, {
    cache: 'no-store',
    headers,
    body: JSON.stringify(json),
    signal,
    ...init,
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => undefined);
  throw new Refused(response.status, body?.message ?? `The server answered ${response.status}.`);
}

export function askToSignIn(note: string): void {
  byId('sign-in').hidden = false;
  setText(byId('sign-in-note'), note);
  byId('secret').focus();
}

/** Runs `refresh` each second while the page is in view, and shows whether it works. */
export async function keepFresh(serverName: string, refresh: () => Promise<void>): Promise<void> {
  setUpFrame();
  let freshAt: Date | undefined;
  for (;;) {
    try {
      if (!document.hidden) {
        await refresh();
        freshAt = new Date();
        showLive();
      }
    } catch (error) {
      if (error instanceof Refused && [401, 403].includes(error.status)) return showLocked(serverName);
      showOffline(error instanceof Refused ? error.message : `The ${serverName} cannot be reached.`, freshAt);
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL_MS));
  }
}

function showLive(): void {
  setText(byId('link'), 'Live', 'good');
  setNotice(byId('offline'), '');
  byId('content').hidden = false;
  byId('content').classList.remove('stale');
}

function showOffline(cause: string, freshAt: Date | undefined): void {
  const shown = freshAt === undefined ? '' : ` This is how things stood at ${freshAt.toLocaleTimeString()}.`;
  setText(byId('link'), 'Disconnected', 'bad');
  setNotice(byId('offline'), `${cause}${shown} Trying again.`);
  byId('content').classList.add('stale');
}

function showLocked(serverName: string): void {
  const rejected = sessionStorage.getItem(CREDENTIALS_KEY) !== null;
  sessionStorage.removeItem(CREDENTIALS_KEY);
  setText(byId('link'), 'Locked', 'warn');
  setNotice(byId('offline'), '');
  byId('content').hidden = true;
  askToSignIn(rejected ? 'That was not accepted.' : `This ${serverName} needs credentials.`);
}

function setUpFrame(): void {
  const { dataset } = document.documentElement;
  dataset.theme = localStorage.getItem(THEME_KEY) ?? 'system';
  byId('theme').addEventListener('click', () => {
    const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
    // Switching back follows the system again.
    dataset.theme = dataset.theme !== 'system' && dataset.theme !== system ? 'system' : OPPOSITE[system];
    localStorage.setItem(THEME_KEY, dataset.theme);
  });
  byId('sign-in').addEventListener('submit', (event) => {
    event.preventDefault();
    sessionStorage.setItem(CREDENTIALS_KEY, enteredCredentials());
    location.reload();
  });
  document.addEventListener('keydown', (event) => {
    if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
    event.preventDefault();
    byId('search').focus();
  });
}

function enteredCredentials(): string {
  const user = byId('user', HTMLInputElement).value;
  const secret = byId('secret', HTMLInputElement).value;
  // A header holds bytes, so other characters go as UTF-8.
  const bytes = (text: string): string => String.fromCharCode(...new TextEncoder().encode(text));
  return user === '' ? `Bearer ${bytes(secret.trim())}` : `Basic ${btoa(bytes(`${user}:${secret}`))}`;
}
