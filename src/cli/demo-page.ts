import { type Content, html, type Markup, trusted } from '../pages/html.js';
import { FAVICON, MARK } from '../pages/icons.js';
import { hashSource, pageHeaders } from '../pages/policy.js';
import { STYLE } from '../pages/style.js';

/** A request, as the demo app sees it. */
export interface Visit {
  readonly user: string | null;
  readonly roles: readonly string[];
  readonly authorities: readonly string[];
  readonly email: string | null;
  readonly authMethod: string | null;
  readonly method: string;
  readonly url: string;
  readonly headers: readonly (readonly [name: string, value: string])[];
}

const DEMO_STYLE = trusted(`
main { max-width: 46rem; gap: 1.75rem; }
header { display: flex; flex-wrap: wrap; align-items: center; gap: 1rem; margin: 0; text-align: start; }
header .mark { flex: none; margin: 0; }
header div { flex: 1 1 13rem; min-width: 0; }
header p { margin-top: .25rem; }
header .button { flex: 0 1 auto; width: auto; padding-inline: 1.25rem; }
h2 { margin: 0; font-size: 1rem; font-weight: 650; }
h2 + p { margin: .125rem 0 .75rem; color: var(--muted); font-size: .875rem; }
dl { margin: 0; }
dd { margin: 0; unicode-bidi: isolate; }
.facts { display: flex; flex-wrap: wrap; gap: .625rem; }
.facts div { flex: auto; padding: .75rem .875rem; background: var(--page); border-radius: var(--radius); }
.facts dt { color: var(--muted); font-size: .75rem; }
.facts dd { font-weight: 600; }
.facts .none { color: var(--muted); font-weight: 400; }
.headers {
  overflow: hidden; font: .8125rem/1.5 ui-monospace, Menlo, Consolas, "Liberation Mono", monospace;
  border: 1px solid var(--line); border-radius: var(--radius);
}
.headers div { display: grid; grid-template-columns: 14.5rem minmax(0, 1fr); gap: 0 1rem; padding: .4rem .875rem; }
.headers div + div { border-top: 1px solid var(--line); }
.headers dt { color: var(--muted); }
.headers .identity { background: var(--done-fill); }
.headers .identity dt { color: var(--done); font-weight: 700; }
footer { max-width: 46rem; font-size: .8125rem; }
@media (max-width: 36rem) {
  header .button { flex-basis: 100%; }
  .headers div { grid-template-columns: minmax(0, 1fr); }
}
`);

export const DEMO_HEADERS = pageHeaders({
  'style-src': [hashSource(STYLE), hashSource(DEMO_STYLE)],
  'img-src': ['data:'],
});

/** `identityHeaders` are in lower case. */
export function demoPage(visit: Visit, identityHeaders: readonly string[], logoutUrl: string | undefined): string {
  const { user, method, url, headers } = visit;
  const isIdentity = ([name]: Visit['headers'][number]): boolean => identityHeaders.includes(name.toLowerCase());
  const rows = [
    ...headers.filter(isIdentity).map(([name, value]) => entry(name, value, 'identity')),
    ...headers.filter((header) => !isIdentity(header)).map(([name, value]) => entry(name, value)),
  ];
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Postern demo</title>
<link rel="icon" href="${FAVICON}">
<style>${STYLE}</style>
<style>${DEMO_STYLE}</style>
</head>
<body>
<main>
<header>
${MARK}
<div>
<h1>${user === null ? 'You are not signed in' : html`Hello, <bdi>${user}</bdi>`}</h1>
<p>${user === null ? 'Postern let this request through without a user.' : 'This app has no login code. Postern told it who you are.'}</p>
</div>
${user !== null && logoutUrl !== undefined && html`<a class="button" href="${logoutUrl}">Sign out</a>`}
</header>
${user !== null && facts(visit)}
<section>
<h2>What the app received</h2>
<p><code>${method} ${url}</code>${user !== null && '. The identity headers come first; a client cannot set them.'}</p>
<dl class="headers">
${rows}
</dl>
</section>
</main>
<footer>Guard your own app with <code>--upstream http://127.0.0.1:3000</code></footer>
</body>
</html>
`.source;
}

function facts({ authMethod, roles, authorities, email }: Visit): Markup {
  const fact = (name: string, value: string | null): Markup =>
    entry(name, value || html`<span class="none">none</span>`);
  return html`<dl class="facts">
${fact('Signed in by', authMethod)}
${fact('Roles', roles.join(', '))}
${fact('Authorities', authorities.join(', '))}
${fact('Email', email)}
</dl>`;
}

function entry(name: string, value: Content, kind?: string): Markup {
  return html`<div${kind && html` class="${kind}"`}><dt>${name}</dt><dd>${value}</dd></div>`;
}
