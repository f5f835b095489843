import { html, type Markup, trusted } from './html.js';
import { hiddenFields, type Page } from './layout.js';
import { noticeBox, noticeSummary } from './notices.js';
import type { LoginForm, LoginView } from './views.js';

/**
 * A browser never sends a URL's fragment, but keeps it across redirects. So it survives the login if the form or the
 * link that leaves the page has it too.
 */
export const FRAGMENT_SCRIPT = trusted(`
if (location.hash) for (const element of document.querySelectorAll('a.provider, form:has([type=password])')) {
  const name = element.matches('a') ? 'href' : 'action';
  element.setAttribute(name, (element.getAttribute(name) ?? '').split('#')[0] + location.hash);
}
`);

export function needsFragmentScript({ form, providers }: LoginView): boolean {
  return providers.length > 0 || form?.postsToSelf === false;
}

export function loginPage(title: string, view: LoginView): Page {
  const { notice, form, providers } = view;
  return {
    kind: 'login',
    heading: title,
    title: notice && `${noticeSummary(notice)} · ${title}`,
    content: html`${notice && noticeBox(notice)}
${form && loginForm(form, notice !== undefined)}
${form && providers.length > 0 && html`<p class="or">or</p>`}
${providerButtons(view)}`,
    after: needsFragmentScript(view) && html`<script>${FRAGMENT_SCRIPT}</script>`,
  };
}

/**
 * An empty `formaction` posts to the page's own address, fragment included, with no script. `action` stays for
 * password managers and programs. A screen reader starts at the focused field, so that field points at the notice.
 */
export function loginForm(form: LoginForm, hasNotice: boolean): Markup {
  const { action, postsToSelf, usernameParameter, passwordParameter, rememberMeParameter, hidden } = form;
  return html`<form method="post" action="${action}">
${hiddenFields(hidden)}
<div class="field">
<label for="username">Username</label>
<input id="username" name="${usernameParameter}" type="text" autocomplete="username" autocapitalize="none" \
autocorrect="off" spellcheck="false" required autofocus${hasNotice && html` aria-describedby="notice"`}>
</div>
<div class="field">
<label for="password">Password</label>
<input id="password" name="${passwordParameter}" type="password" autocomplete="current-password" required>
</div>
${rememberMeBox(rememberMeParameter)}
<button class="button primary" type="submit"${postsToSelf && html` formaction=""`}>Sign in</button>
</form>`;
}

export function rememberMeBox(parameter: string | undefined): Markup | undefined {
  if (parameter === undefined) return undefined;
  return html`<label class="check"><input name="${parameter}" type="checkbox"> Remember me</label>`;
}

export function providerButtons({ form, providers }: LoginView): Markup | undefined {
  if (providers.length === 0) return undefined;
  const classes = !form && providers.length === 1 ? 'button provider primary' : 'button provider';
  const buttons = providers.map(
    ({ text, href }) => html`<a class="${classes}" href="${href}">Continue with ${text}</a>`,
  );
  return html`<div class="actions">${buttons}</div>`;
}
