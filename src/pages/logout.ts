import { html } from './html.js';
import { hiddenFields, type Page, signedInAs } from './layout.js';
import type { LogoutView } from './views.js';

export function logoutPage({ action, user, hidden, cancelUrl }: LogoutView): Page {
  return {
    kind: 'logout',
    heading: 'Sign out?',
    lead: user === undefined ? 'Are you sure you want to sign out?' : signedInAs(user),
    content: html`<form class="actions" method="post" action="${action}">
${hiddenFields(hidden)}
<button class="button primary" type="submit" autofocus>Sign out</button>
<a class="button" href="${cancelUrl}">${user === undefined ? 'Cancel' : 'Stay signed in'}</a>
</form>`,
  };
}
