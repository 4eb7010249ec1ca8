import { type Page, tile } from '../../core/dashboard/frame.js';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'];

const MAIN = `
<p id="warning" class="notice" data-tone="warn" role="status" hidden></p>
<dl class="tiles">
  ${tile('calls', 'Calls a second')}
  ${tile('errors', 'Errors')}
  ${tile('latency', 'Latency p99')}
  ${tile('breakers', 'Open breakers')}
</dl>
<section class="stack" aria-labelledby="services-title">
  <div class="toolbar">
    <h2 id="services-title">Services <small class="muted">over up to 15 minutes</small></h2>
    <input id="search" type="search" placeholder="Service or route" aria-label="Search" aria-keyshortcuts="/">
  </div>
  <div id="services" class="pair"></div>
  <p id="more-services" class="muted" hidden></p>
  <p id="no-match" class="card empty" hidden><strong>No called service matches</strong>Try a shorter search.</p>
  <p id="no-services" class="card empty" hidden>
    <strong>No calls yet</strong>Send a request through the gateway, and its service appears here.
  </p>
</section>
<div class="pair top-aligned">
  <section class="card">
    <header><h2>Recent events</h2></header>
    <ol id="events" class="events"></ol>
    <p id="no-events" class="muted">No reload, ejection or breaker change yet.</p>
  </section>
  <section class="card">
    <header><h2>Answered by the gateway</h2><span class="muted">by route, in the last minute</span></header>
    <ul id="refusals" class="events"></ul>
    <p id="no-refusals" class="muted">It has refused no request.</p>
  </section>
</div>
<div class="pair top-aligned">
  <section class="card">
    <header><h2>Routes</h2><span id="route-count" class="muted"></span></header>
    <ol id="routes"></ol>
    <p id="routes-note" class="muted" hidden></p>
  </section>
  <section class="card">
    <header><h2>Explain this URL</h2><span class="muted">Nothing is sent upstream</span></header>
    <form id="explain">
      <select id="method" aria-label="Method">${METHODS.map((method) => `<option>${method}</option>`).join('')}</select>
      <input id="url" class="mono" required placeholder="/orders/1?page=2" aria-label="Path or URL"
        autocomplete="off" autocapitalize="off" spellcheck="false">
      <button class="primary">Explain</button>
    </form>
    <div id="explanation" aria-live="polite"></div>
  </section>
</div>`;

const STYLE = `
.toolbar h2 small { margin-left: 4px; font-size: 0.93rem; font-weight: 400; }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 16px; }
.pair:empty { display: none; }
.top-aligned { align-items: start; }

.charts { display: grid; grid-template-columns: repeat(3, 1fr); gap: 16px; padding: 0 16px 14px; }
.chart figcaption > * { display: block; font-size: 0.86rem; white-space: nowrap; }
.chart figcaption strong { font-size: 1.3rem; font-weight: 600; line-height: 1.3; font-variant-numeric: tabular-nums; }
.chart[data-tone="bad"] strong { color: var(--bad); }
.plot { position: relative; height: 92px; margin-top: 16px; color: var(--tone); touch-action: pan-y; }
.plot .uplot { position: absolute; }
.scale { position: absolute; right: 0; bottom: 100%; font-size: 0.75rem; }

.shares { padding: 10px 16px; border-top: 1px solid var(--line); }
.shares li { display: grid; grid-template-columns: 1fr 16% 40px 92px 56px; align-items: center; gap: 10px; padding-block: 2px; }
.shares .remark { margin-left: 4px; color: var(--tone); font-size: 0.86rem; white-space: nowrap; }
.shares .share[data-tone], .chip[data-tone]:not([data-tone="plain"]) { color: var(--tone); }
.answers { padding: 0 16px 12px; }
.answers:empty { display: none; }
#events { max-height: 340px; overflow-y: auto; }
.shares .share { white-space: nowrap; text-align: right; font-variant-numeric: tabular-nums; }

#routes button { display: grid; grid-template-columns: 1fr 1fr; gap: 12px; width: 100%; height: auto; padding: 9px 16px; border-width: 1px 0 0; border-radius: 0; background: none; text-align: left; white-space: normal; outline-offset: -2px; }
#routes button:hover { background: var(--well); }
#routes li:last-child button { border-radius: 0 0 10px 10px; }
#routes .target::before { content: "→ "; color: var(--muted); }
#routes-note.muted { padding: 10px 16px; border-top: 1px solid var(--line); }

#explain { display: flex; gap: 8px; padding: 0 16px 16px; }
#explain input { flex: 1; }
#explain select { flex: none; padding-inline: 8px; }
#explanation > * { padding: 12px 16px; border-top: 1px solid var(--line); overflow-wrap: anywhere; }
#explanation .state { font-size: 1rem; white-space: normal; }
#explanation dl { display: grid; grid-template-columns: max-content 1fr; align-items: baseline; gap: 6px 16px; }
#explanation dt { color: var(--muted); }
#explanation dd div { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 12px; }
#explanation dd small { margin-left: auto; }

@media (max-width: 900px) { .pair { grid-template-columns: 1fr; } }
@media (max-width: 720px) {
  .charts { gap: 10px; }
  .shares li { grid-template-columns: 1fr 40px 92px 56px; }
  .shares li > :first-child { grid-column: 1 / -1; }
  #explain { flex-wrap: wrap; }
  #explain button { flex-basis: 100%; }
  #explanation dl { grid-template-columns: 1fr; gap: 0; }
  #explanation dd + dt { margin-top: 8px; }
}
`;

export const GATEWAY_PAGE: Page = {
  name: 'Gateway',
  script: 'gateway/telemetry/browser/main.js',
  libraries: ['uplot/dist/uPlot.min.css', 'uplot/dist/uPlot.iife.min.js'],
  accounts: false,
  style: STYLE,
  main: MAIN,
};
