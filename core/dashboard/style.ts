/** The look of both dashboards. Colour never carries a meaning alone: a word or a figure is beside it. */
export const SHARED_STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f5f6f4, #0e1213);
  --card: light-dark(#ffffff, #161c1e);
  --well: light-dark(#f0f2f0, #20282b);
  --line: light-dark(#e1e5e2, #283134);
  --text: light-dark(#17211f, #e6ecea);
  --muted: light-dark(#5c6a67, #93a3a0);
  --accent: light-dark(#0f766e, #3fd0bb);
  --good: light-dark(#14753c, #56d489);
  --warn: light-dark(#955a00, #f0b849);
  --bad: light-dark(#c0262d, #ff8585);
  --info: light-dark(#4f52c9, #a3a8ff);
  --tone: var(--muted);
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, "Liberation Mono", monospace;
  font: 14px/1.45 Inter, system-ui, -apple-system, "Segoe UI", Roboto, sans-serif;
}
[data-theme="light"] { color-scheme: light; }
[data-theme="dark"] { color-scheme: dark; }
[data-tone="plain"] { --tone: var(--muted); }
[data-tone="accent"] { --tone: var(--accent); }
[data-tone="good"] { --tone: var(--good); }
[data-tone="warn"] { --tone: var(--warn); }
[data-tone="bad"] { --tone: var(--bad); }
[data-tone="info"] { --tone: var(--info); }

* { box-sizing: border-box; margin: 0; min-width: 0; }
[hidden] { display: none !important; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
body { background: var(--page); color: var(--text); }
ul, ol { padding: 0; list-style: none; }
h2, h3 { font-size: 1.07rem; font-weight: 600; overflow-wrap: anywhere; }
code, .mono { font: 0.9rem/1.5 var(--mono); overflow-wrap: anywhere; }
a { color: var(--accent); text-decoration: none; }
a:hover { text-decoration: underline; }
:is(h3, th) > a { color: inherit; }
.muted { color: var(--muted); }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); white-space: nowrap; }

.top, main { padding-inline: max(16px, (100% - 1240px) / 2); }
.top { display: flex; align-items: center; gap: 10px; height: 56px; background: var(--card); border-bottom: 1px solid var(--line); }
.top h1 { margin-right: auto; font-size: 1.15rem; font-weight: 650; letter-spacing: -0.01em; white-space: nowrap; }
.top h1 span { margin-left: 4px; color: var(--muted); font-weight: 400; }
#theme { display: grid; place-items: center; width: 34px; margin-left: 6px; padding: 0; }
#theme::before { content: ""; width: 12px; height: 12px; border: 1.5px solid; border-radius: 50%; background: linear-gradient(90deg, currentColor 50%, transparent 0); }
main { padding-block: 20px 48px; }
main, #content, .stack { display: grid; gap: 16px; align-content: start; }
#content.stale { opacity: 0.6; filter: grayscale(0.8); }

.card { background: var(--card); border: 1px solid var(--line); border-radius: 10px; }
.card > header { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 12px; padding: 12px 16px; }
.card > header > :first-child { margin-right: auto; }
.tiles { display: grid; grid-template-columns: repeat(4, 1fr); gap: 16px; }
.tile { padding: 14px 16px; }
.tile dt { color: var(--muted); font-weight: 500; }
.tile dt + dd { font-size: 1.9rem; font-weight: 600; line-height: 1.3; letter-spacing: -0.02em; font-variant-numeric: tabular-nums; }
.tile dd.muted { min-height: 1.45em; font-size: 0.9rem; }
.tile dd[data-tone]:not([data-tone="plain"]) { color: var(--tone); }
.toolbar { display: flex; flex-wrap: wrap; align-items: center; gap: 8px 12px; }
.toolbar h2 { margin-right: auto; }
.toolbar input[type="search"] { flex: 0 1 320px; }
.notice { padding: 10px 16px; border: 1px solid color-mix(in srgb, var(--tone) 40%, transparent); border-radius: 10px; background: color-mix(in srgb, var(--tone) 10%, var(--card)); overflow-wrap: anywhere; }
.empty { padding: 40px 16px; color: var(--muted); text-align: center; }
.empty strong { display: block; margin-bottom: 4px; color: var(--text); font-size: 1.07rem; }
.sign-in { display: grid; gap: 12px; width: min(100%, 380px); margin: 24px auto; padding: 20px; }
.sign-in label { display: grid; gap: 4px; font-weight: 500; }

.state { display: inline-flex; align-items: center; gap: 6px; color: var(--tone); font-size: 0.93rem; font-weight: 550; white-space: nowrap; }
.state::before { content: ""; flex: none; width: 8px; height: 8px; border-radius: 50%; background: currentColor; }
.chip { display: inline-block; max-width: 100%; padding: 1px 7px; border-radius: 5px; background: var(--well); font: 0.82rem/1.6 var(--mono); overflow: hidden; text-overflow: ellipsis; white-space: nowrap; unicode-bidi: isolate; }
.chips { display: flex; flex-wrap: wrap; gap: 4px; }
.meter { display: block; height: 5px; border-radius: 3px; background: linear-gradient(90deg, var(--tone) var(--fill, 0%), var(--line) 0); }
.events li { display: grid; grid-template-columns: 1fr auto; gap: 0 8px; padding: 7px 16px; border-top: 1px solid var(--line); font-size: 0.93rem; overflow-wrap: anywhere; }
.events .state { align-items: baseline; color: var(--text); white-space: normal; }
.events .state::before { background: var(--tone); }
.events .mono { grid-column: 1 / -1; padding-left: 14px; font-size: 0.82rem; }
.card > p.muted { padding: 0 16px 14px; overflow-wrap: anywhere; }

button, input, select { height: 34px; padding: 0 12px; border: 1px solid var(--line); border-radius: 7px; background: var(--card); color: inherit; font: inherit; }
input, select { border-color: color-mix(in srgb, var(--muted) 45%, var(--card)); }
input::placeholder { color: var(--muted); }
button { flex: none; font-weight: 500; white-space: nowrap; cursor: pointer; }
button:hover { background: var(--well); }
button.primary, button[aria-pressed="true"] { border-color: var(--accent); background: var(--accent); color: var(--card); }
button.more { width: 100%; border-color: transparent; background: none; color: var(--accent); }

table { width: 100%; border-collapse: collapse; table-layout: fixed; }
th, td { padding: 8px; border-top: 1px solid var(--line); text-align: left; overflow-wrap: anywhere; }
thead th { padding-block: 5px; color: var(--muted); font-size: 0.86rem; font-weight: 500; }
tbody th { font-weight: 400; }
tr > :where(:first-child) { padding-left: 16px; }
tr > :where(:last-child) { padding-right: 16px; }

@media (max-width: 720px) {
  .tiles { grid-template-columns: 1fr 1fr; gap: 10px; }
  .tile dt + dd { font-size: 1.5rem; }
  .toolbar input[type="search"] { flex: 1 1 55%; }
  .toolbar h2 { flex-basis: 100%; }
  button, input, select { height: 40px; }
  input, select { font-size: 16px; }
  #theme { width: 40px; }
  .top:has(#other-page:not([hidden])) h1 span { display: none; }
  thead { display: none; }
  table, tbody { display: block; }
  tbody tr { display: grid; grid-template-columns: 1fr auto; align-items: center; gap: 4px 12px; padding: 10px 16px; border-top: 1px solid var(--line); }
  tbody tr > :is(th, td) { padding: 0; border: 0; }
  td:empty { display: none; }
}
`;
