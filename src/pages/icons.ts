import { html, type Markup } from './html.js';

/** A piece of battlement with a small pointed gate in it, off to one side. */
const WALL =
  'M4 9a2 2 0 0 1 2-2h5a2 2 0 0 1 2 2v4h6.5V9a2 2 0 0 1 2-2h5a2 2 0 0 1 2 2v4H35V9a2 2 0 0 1 2-2h5a2 2 0 0 1 2 2v31' +
  'a3 3 0 0 1-3 3h-4V32c0-4.5-2.5-7.5-6.5-9.5C26.5 24.5 24 27.5 24 32v11H7a3 3 0 0 1-3-3z';
const DOOR = 'M26 43V32c0-3.3 1.6-5.5 4.5-7.2C33.4 26.5 35 28.7 35 32v11z';

export const MARK = html`<svg class="mark" viewBox="0 0 48 48" width="52" height="52" aria-hidden="true">\
<path d="${WALL}"/><path class="door" d="${DOOR}"/></svg>`;

/** Without an icon of its own, a browser would ask the app for `/favicon.ico`. */
export const FAVICON = `data:image/svg+xml,${encodeURIComponent(
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 48 48"><path fill="#2f8f7b" d="${WALL}"/></svg>`,
)}`;

export const ALERT_ICON = circled('M10 6v4.5M10 13.75v.01');
export const DONE_ICON = circled('m6.5 10.25 2.4 2.4 4.6-5');

function circled(path: string): Markup {
  return html`<svg viewBox="0 0 20 20" width="20" height="20" aria-hidden="true">\
<circle cx="10" cy="10" r="8.25"/><path d="${path}"/></svg>`;
}
