import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { compileProxyTrust, forwardedClient } from '../../src/http/client.js';
import { basic, NAVIGATION } from '../support/client.js';
import { startPostern } from '../support/postern.js';

const forwarded = {
  'x-forwarded-for': '10.1.2.3',
  'x-forwarded-proto': 'https',
  'x-forwarded-host': 'open.example.com',
};
const rules = [
  { host: 'open.example.com', access: 'permitAll' },
  { access: "hasIpAddress('10.0.0.0/8') or authenticated" },
];

describe('forwarding headers', () => {
  it('change no rule, throttle or redirect when an untrusted peer sends them', async () => {
    const postern = await startPostern({ rules, throttle: { perUser: 2 } });
    const page = await postern.send('/', {
      headers: { ...NAVIGATION, ...forwarded, forwarded: 'for=10.1.2.3;proto=https' },
    });
    expect(page.headers.location).toBe('/login');
    expect(page.headers['strict-transport-security']).toBeUndefined();
    expect(page.headers['set-cookie']?.join()).not.toContain('Secure');

    const statuses = [];
    for (const address of ['1.1.1.1', '2.2.2.2', '3.3.3.3']) {
      statuses.push(
        (await postern.send('/', { headers: { ...basic('bob', address), 'x-forwarded-for': address } })).status,
      );
    }
    expect(statuses).toEqual([401, 401, 429]);
    expect(postern.app.requests).toEqual([]);

    const seen = await postern.send('/', {
      headers: { ...forwarded, host: 'app.example.com', ...basic('alice', 'wonderland') },
    });
    expect(seen.json().headers).toMatchObject({
      host: 'app.example.com',
      'x-forwarded-host': 'app.example.com',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-proto': 'http',
    });
  });

  it('give Secure cookies, HSTS and relative redirects behind a trusted TLS terminator', async () => {
    const postern = await startPostern({ server: { trustedProxies: '127.0.0.1' }, filters: { rememberMe: true } });
    const visitor = postern.visitor();
    const headers = { ...forwarded, origin: 'https://open.example.com' };
    const responses = [
      await visitor.open('/a', { headers }),
      await visitor.open('/login', { headers, form: { username: 'bob', password: 'builder', 'remember-me': 'on' } }),
      await visitor.open('/logout', { headers, method: 'POST' }),
    ];
    expect(responses.map((response) => response.headers.location)).toEqual(['/login', '/a', '/login?logout']);
    for (const response of responses) {
      expect(response.headers['strict-transport-security']).toBe('max-age=31536000 ; includeSubDomains');
      for (const cookie of response.headers['set-cookie'] as string[]) expect(cookie).toContain('; Secure');
    }
  });

  it('are what rules and the app go by when a trusted proxy sends them', async () => {
    const postern = await startPostern({ rules, server: { trustedProxies: '127.0.0.0/8' } });
    expect((await postern.send('/', { headers: { 'x-forwarded-for': '10.1.2.3, 8.8.8.8' } })).status).toBe(401);
    expect(postern.app.requests).toEqual([]);
    expect((await postern.send('/', { headers: { 'x-forwarded-for': '8.8.8.8, 10.1.2.3' } })).status).toBe(200);
    expect((await postern.send('/', { headers: forwarded })).json().headers.host).toBe('open.example.com');
  });
});

describe('the client behind trusted proxies', () => {
  const peer = { address: '10.0.0.1', authority: 'inner', secure: false };
  const trusts = compileProxyTrust(['10.0.0.0/8', 'fd00::/8']);

  it.each([
    [{}, '10.0.0.1'],
    [{ 'x-forwarded-for': '1.1.1.1, 2.2.2.2, 10.0.0.9' }, '2.2.2.2'],
    [{ 'x-forwarded-for': '2.2.2.2:4711, [fd00::1]:80' }, '2.2.2.2'],
    [{ 'x-forwarded-for': '::FFFF:2.2.2.2' }, '2.2.2.2'],
    [{ 'x-forwarded-for': '1.1.1.1, nonsense' }, 'unknown'],
    [{ 'x-forwarded-for': '2.2.2.2', forwarded: 'for=1.1.1.1' }, '2.2.2.2'],
    [{ forwarded: 'for=1.1.1.1, For="[2001:db8::1]:4711";proto=https' }, '2001:db8::1'],
    // The proxy quotes the Host header, which is the client's text.
    [{ forwarded: 'for=2.2.2.2;host="a;for=10.0.0.2"' }, 'unknown'],
    [{ forwarded: 'for=2.2.2.2;host="a,for=1.1.1.1;host=a";proto=https' }, 'unknown'],
  ])('of %j is %s', (headers, address) => {
    expect(forwardedClient(peer, headers, trusts).address).toBe(address);
  });

  it('does not depend on what the client wrote before the proxy added its hop', () => {
    fc.assert(
      fc.property(
        fc.string({ unit: fc.constantFrom('"', ',', ';', ' ', 'for=', '10.0.0.2', '\\', 'proto=http') }),
        (text) => {
          expect(forwardedClient(peer, { 'x-forwarded-for': `${text}, 2.2.2.2` }, trusts).address).toBe('2.2.2.2');
          expect(forwardedClient(peer, { forwarded: `${text}, for=2.2.2.2;proto=https;host=a` }, trusts)).toEqual({
            address: '2.2.2.2',
            authority: 'a',
            secure: true,
          });
        },
      ),
      { seed: 3 },
    );
  });
});
