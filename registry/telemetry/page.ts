import { type Page, tile } from '../../core/dashboard/frame.js';

const MAIN = `
<p id="warning" class="notice" data-tone="warn" role="status" hidden></p>
<nav id="place" class="toolbar" aria-label="Where you are" hidden></nav>
<ul id="problems" class="stack" aria-label="Problems"></ul>
<p id="more-problems" class="muted" hidden></p>
<dl id="tiles" class="tiles">
  ${tile('service-count', 'Services')}
  ${tile('instance-count', 'Instances up')}
  ${tile('watcher-count', 'Watchers')}
  ${tile('preservation', 'Self-preservation')}
</dl>
<div class="columns">
  <section class="stack" aria-labelledby="services-title">
    <section id="map-card" class="card" hidden>
      <header><h2>Calls</h2><span id="map-note" class="muted"></span></header>
      <div id="map"><svg id="map-lines" aria-hidden="true"></svg><div id="map-layers"></div><div id="map-labels" aria-hidden="true"></div></div>
    </section>
    <div class="toolbar">
      <h2 id="services-title">Services</h2>
      <select id="keep" aria-label="How long a drain outlives its instance" hidden>
        <option value="">Drain until it leaves</option>
        <option value="1h">Keep drains 1 hour</option>
        <option value="1d">Keep drains 1 day</option>
      </select>
      <input id="search" type="search" placeholder="Name, zone or metadata" aria-label="Search" aria-keyshortcuts="/">
      <button id="only-problems" type="button" aria-pressed="false">Problems</button>
      <button id="unlock" type="button" hidden>Sign in</button>
    </div>
    <p id="action-failure" class="notice" data-tone="bad" role="alert" hidden></p>
    <div id="services" class="stack"></div>
    <form id="weight" class="card toolbar" hidden>
      <label for="new-weight">Its weight, until it registers again</label>
      <input id="new-weight" type="number" min="0" max="10000" step="any" required>
      <button>Set weight</button>
    </form>
    <section id="callers" class="card calls" hidden></section>
    <section id="callees" class="card calls" hidden></section>
    <button id="more-services" class="more" type="button" hidden></button>
    <p id="not-listed" class="card empty" hidden></p>
    <p id="no-match" class="card empty" hidden><strong>No instance matches</strong>Try a shorter search.</p>
    <p id="no-services" class="card empty" hidden>
      <strong>Nothing is registered yet</strong>
      A service appears here the moment it calls <code>register()</code>, or a Eureka client
      is pointed at <code id="eureka-url"></code>
    </p>
  </section>
  <aside class="stack">
    <section id="cluster" class="card">
      <header><h2>Cluster</h2><span id="store-state" class="state"></span></header>
      <p id="store" class="muted"></p>
      <ul id="nodes" class="events"></ul>
    </section>
    <section class="card">
      <header><h2>Recent events</h2></header>
      <ol id="events" class="events"></ol>
      <p id="no-events" class="muted">None since this registry started.</p>
    </section>
  </aside>
</div>`;

const STYLE = `
.columns { display: grid; grid-template-columns: 1fr 298px; gap: 16px; }
#services:empty { display: none; }
.service thead th:nth-child(1) { width: 25%; }
.service thead th:nth-child(2) { width: 22%; }
.service thead th:nth-child(3) { width: 12%; }
.service thead th:nth-child(5) { width: 104px; }
.service thead th:nth-child(6) { width: 96px; }
.service th small { display: block; color: var(--muted); font-size: 0.82rem; }
.service .lease { font-size: 0.9rem; }
.service .lease > [data-tone="bad"] { color: var(--tone); }
.service .meter { height: 3px; margin-top: 2px; }
.service summary { width: fit-content; margin-block: 2px; font-size: 0.86rem; cursor: pointer; }
.service .action { text-align: right; }
.service .more { border-top-color: var(--line); border-radius: 0 0 10px 10px; }
#nodes .mono { grid-column: auto; padding: 0; font-size: 0.9rem; }
#nodes .state { color: var(--tone); }
.service .why { display: block; color: var(--muted); font-size: 0.82rem; }
.service table:has(tbody:empty), #problems:empty { display: none; }
#place { gap: 4px 8px; font-size: 1.15rem; font-weight: 600; overflow-wrap: anywhere; }
#place > * + *::before { content: "/"; display: inline-block; margin-right: 8px; color: var(--muted); font-weight: 400; }
#problems { gap: 8px; }
#problems strong { font-size: 1.07rem; }
#problems p + p { margin-top: 2px; }
#problems .state { margin-right: 8px; }
#weight { padding: 12px 16px; }
#weight label { margin-right: auto; }
#weight input { width: 96px; }
.calls td[data-tone="bad"], .calls td[data-tone="warn"] { color: var(--tone); }
.calls thead th:last-child { width: 32%; }

#map { position: relative; padding: 4px 16px 20px; }
#map-lines, #map-labels { position: absolute; inset: 0; width: 100%; height: 100%; pointer-events: none; }
#map-lines path { fill: none; stroke: var(--tone); }
#map-lines .head { fill: var(--tone); stroke: none; }
#map-lines [data-tone="plain"] { opacity: 0.5; }
#map-layers { display: flex; justify-content: space-around; gap: 72px; }
#map-layers > div { display: flex; flex-direction: column; justify-content: center; gap: 16px; max-width: 190px; }
#map-layers a { position: relative; display: block; padding: 7px 12px; border: 1.5px solid var(--line); border-radius: 8px; background: var(--card); color: inherit; font-weight: 550; overflow-wrap: anywhere; }
#map-layers a:is([data-tone="bad"], [data-tone="warn"]) { border-color: var(--tone); }
#map-layers a[data-tone="bad"] { background: color-mix(in srgb, var(--tone) 12%, var(--card)); }
#map-layers span { min-width: 14px; min-height: 6px; }
#map-layers small { display: block; color: var(--tone); font-size: 0.8rem; font-weight: 500; }
#map-labels span { position: absolute; translate: -50% -50%; padding: 0 4px; border-radius: 4px; background: var(--card); color: var(--tone); font-size: 0.78rem; line-height: 1.25; text-align: center; white-space: pre; }
#map-layers.tall { flex-direction: column; gap: 52px; }
#map-layers.tall > div { flex-flow: row wrap; gap: 10px; max-width: none; }

@media (min-width: 721px) { .service .action button { height: 28px; padding: 0 10px; font-size: 0.9rem; } }
@media (max-width: 1060px) { .columns { grid-template-columns: 1fr; } }
@media (max-width: 720px) {
  .service tbody tr { grid-template-columns: auto 1fr auto; }
  .service tbody th { grid-column: 1 / 3; }
  .service .action { grid-area: 1 / 3; }
  .service .zone { grid-column: 1 / -1; }
  .service .lease { grid-area: 2 / 3; justify-self: end; width: 64px; text-align: right; }
  .service tbody td:nth-child(2) { grid-column: 1 / 3; }
  .calls td[data-label]::before { content: attr(data-label) " "; color: var(--muted); }
  .calls tbody tr > :is(th, :last-child) { grid-column: 1 / -1; }
  .service .metadata { grid-column: 1 / -1; }
}
`;

export const REGISTRY_PAGE: Page = {
  name: 'Registry',
  script: 'registry/telemetry/browser/main.js',
  accounts: true,
  style: STYLE,
  main: MAIN,
};
