/** One dashboard. Every part is a constant: what varies is fetched by the script and put in as text. */
export interface Page {
  readonly name: string;
  /** The entry module, as a path from the root of the source tree. */
  readonly script: string;
  /** Whether one can sign in with a user and password, beside a token. */
  readonly accounts: boolean;
  /** Added to the shared style sheet. */
  readonly style: string;
  readonly main: string;
  /** Scripts and style sheets of installed packages, as they would be imported. They load before `script`. */
  readonly libraries?: readonly string[];
}

export const LOGO = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">
  <rect width="32" height="32" rx="8" fill="#0f766e"/>
  <path d="M15 5h2v23h-2z" fill="#99f6e4"/>
  <path d="M9 7.5h14l3.5 3.25L23 14H9zM23 16H9l-3.5 3.25L9 22.5h14z" fill="#fff"/>
</svg>`;

/** Addresses are relative, so that the page also works under a reverse proxy's prefix. */
export function pageHtml({ name, script, accounts, main, libraries = [] }: Page): string {
  const tags = libraries.map((file) =>
    file.endsWith('.css')
      ? `<link rel="stylesheet" href="dashboard/assets/${file}">`
      : `<script defer src="dashboard/assets/${file}"></script>`,
  );
  return `<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>${name} · Waypost</title>
  <link rel="icon" href="dashboard/assets/logo.svg">
  ${tags.join('')}
  <link rel="stylesheet" href="dashboard/assets/style.css">
  <script type="module" src="dashboard/assets/${script}"></script>
</head>
<body>
  <header class="top">
    <img src="dashboard/assets/logo.svg" alt="" width="28" height="28">
    <h1>Waypost <span>${name}</span></h1>
    <a id="other-page" hidden></a>
    <p id="link" class="state" role="status">Connecting</p>
    <button id="theme" type="button" aria-label="Switch between light and dark"></button>
  </header>
  <main>
    <noscript><p class="notice">This page needs JavaScript.</p></noscript>
    <p id="offline" class="notice" data-tone="bad" role="alert" hidden></p>
    <form id="sign-in" class="card sign-in" hidden>
      <label${accounts ? '' : ' hidden'}>User <input id="user" autocomplete="username" placeholder="Leave empty for a token"></label>
      <label>${accounts ? 'Password or token' : 'Admin token'} <input id="secret" type="password" autocomplete="current-password" required></label>
      <button class="primary">Sign in</button>
      <p id="sign-in-note" class="muted"></p>
    </form>
    <div id="content" hidden>${main}</div>
  </main>
</body>
</html>
`;
}

/** A headline figure. The script fills `#id` and `#id-note`. */
export function tile(id: string, label: string): string {
  return `<div class="card tile"><dt>${label}</dt><dd id="${id}">–</dd><dd id="${id}-note" class="muted"></dd></div>`;
}
