import { describe, expect, it } from 'vitest';
import { basic } from '../support/client.js';
import { startPostern } from '../support/postern.js';

describe("a chain's own URL", () => {
  it("does not lend that chain's rules to a request that another chain matches", async () => {
    const postern = await startPostern({
      chains: [
        { match: { path: '/api/**' }, filters: { httpBasic: true }, rules: [{ access: 'denyAll' }] },
        {
          match: { path: '/shop/**' },
          filters: { formLogin: { processingUrl: '/api/session' } },
          rules: [{ access: 'permitAll' }],
        },
      ],
      filters: { httpBasic: true },
      rules: [{ access: 'denyAll' }],
    });
    const refused = [
      await postern.send('/api/session'),
      await postern.send('/api/session', { method: 'DELETE' }),
      await postern.send('/login', { form: { a: 'b' } }),
    ];
    expect(postern.app.requests).toEqual([]);
    expect(refused.map((response) => [response.status, response.json().code])).toEqual(
      Array(3).fill([404, 'not_served']),
    );
    expect((await postern.send('/login')).status).toBe(200);
    expect((await postern.send('/api/session', { json: { username: 'bob', password: 'builder' } })).status).toBe(200);
  });

  it('leaves its other methods to the rules where the chain does match it', async () => {
    const postern = await startPostern({ rules: [{ access: 'permitAll' }] });
    expect((await postern.send('/login', { method: 'PUT' })).json().method).toBe('PUT');
  });

  it('does not exist on a host that an earlier chain has to itself', async () => {
    const postern = await startPostern({
      chains: [{ match: { host: 'admin.example.com' }, filters: { httpBasic: true } }],
      filters: { formLogin: { page: 'upstream' } },
    });
    const host = { host: 'admin.example.com' };
    expect((await postern.send('/login', { headers: host })).status).toBe(401);
    const login = await postern.send('/login', { headers: host, json: { username: 'bob', password: 'builder' } });
    expect(login.status).toBe(401);
    expect(postern.app.requests).toEqual([]);

    const own = await postern.send('/logout', { headers: { ...host, ...basic('bob', 'builder') } });
    expect(own.json().url).toBe('/logout');
    expect((await postern.send('/login')).json().url).toBe('/login');
  });
});
