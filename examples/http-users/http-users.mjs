/**
 * Users from an HTTP service that answers two calls:
 *
 *   GET  /users?name=NAME                  200 { name, roles, email, enabled, passwordVersion }, or 404
 *   POST /verify  { name, password }       204 for the right password, 401 for a wrong one, 404 for no such user
 *
 * Anything else throws, which Postern takes for a source that is down: a 503, and never a wrong password.
 *
 * @type {import('postern').UserModuleFactory<{ url: string }>}
 */
export default function httpUsers({ url }) {
  const base = new URL(url).href.replace(/\/$/, '');

  async function ask(path, expected, request) {
    const response = await fetch(base + path, { ...request, redirect: 'error', signal: AbortSignal.timeout(2000) });
    const text = await response.text();
    if (!expected.includes(response.status)) throw new Error(`The user service answered ${response.status}`);
    return { status: response.status, text };
  }

  return {
    async find(name) {
      const { status, text } = await ask(`/users?${new URLSearchParams({ name })}`, [200, 404]);
      if (status === 404) return undefined;
      const { name: spelling, roles, email, enabled, passwordVersion } = JSON.parse(text);
      return { name: spelling, roles, email, enabled, passwordVersion };
    },

    async verify(name, password) {
      const { status } = await ask('/verify', [204, 401, 404], {
        method: 'POST',
        headers: { 'Content-Type': 'application/json' },
        body: JSON.stringify({ name, password }),
      });
      return status === 404 ? undefined : status === 204;
    },
  };
}
