import { type Page, tile } from '../../core/dashboard/frame.js';

const MAIN = `
<p id="warning" class="notice" data-tone="warn" role="status" hidden></p>
<dl class="tiles">
  ${tile('service-count', 'Services')}
  ${tile('instance-count', 'Instances up')}
  ${tile('watcher-count', 'Watchers')}
  ${tile('preservation', 'Self-preservation')}
</dl>
<div class="columns">
  <section class="stack" aria-labelledby="services-title">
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
    <button id="more-services" class="more" type="button" hidden></button>
    <p id="no-match" class="card empty" hidden><strong>No instance matches</strong>Try a shorter search.</p>
    <p id="no-services" class="card empty" hidden>
      <strong>Nothing is registered yet</strong>
      A service appears here the moment it calls <code>register()</code>, or a Eureka client
      is pointed at <code id="eureka-url"></code>
    </p>
  </section>
  <aside class="stack">
    <section class="card">
      <header><h2>Cluster</h2><span id="store-state" class="state"></span></header>
      <p id="store" class="muted"></p>
      <ul id="nodes"></ul>
    </section>
    <section class="card">
      <header><h2>Recent events</h2></header>
      <ol id="events"></ol>
      <p id="no-events" class="muted">None since this registry started.</p>
    </section>
  </aside>
</div>`;

const STYLE = `
.columns { display: grid; grid-template-columns: 1fr 298px; gap: 16px; }
#services:empty { display: none; }
.service thead th:nth-child(1) { width: 25%; }
.service thead th:nth-child(2) { width: 128px; }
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
aside .card > p { padding: 0 16px 14px; overflow-wrap: anywhere; }
aside li { display: grid; grid-template-columns: 1fr auto; gap: 0 8px; padding: 7px 16px; border-top: 1px solid var(--line); font-size: 0.93rem; }
#events .state { color: var(--text); white-space: normal; }
#events .state::before { background: var(--tone); }
#events .mono { grid-column: 1 / -1; padding-left: 14px; font-size: 0.82rem; }

@media (min-width: 721px) { .service .action button { height: 28px; padding: 0 10px; font-size: 0.9rem; } }
@media (max-width: 1060px) { .columns { grid-template-columns: 1fr; } }
@media (max-width: 720px) {
  .service tbody tr { grid-template-columns: auto 1fr auto; }
  .service tbody th { grid-column: 1 / 3; }
  .service .action { grid-area: 1 / 3; }
  .service .zone { grid-column: 2; }
  .service .lease { grid-area: 2 / 3; justify-self: end; width: 64px; text-align: right; }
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
