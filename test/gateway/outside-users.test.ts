import { decodeJwt } from 'jose';
import { describe, expect, it } from 'vitest';
import { bearer, startIssuer } from '../support/issuer.js';
import { startSso } from '../support/oidc-provider.js';
import { startPostern, USERS } from '../support/postern.js';

const rules = [{ path: '/users/{name}', access: '#name == principal.username' }, { access: 'authenticated' }];

describe('a user from outside', () => {
  it('does not pass for the local user of that name with the rules, the headers or the assertion', async () => {
    const { signIn } = await startSso({}, { filters: { formLogin: true }, rules, identity: { assertion: true } });
    const { visitor, page } = await signIn('alice');
    const { headers } = page.json();
    expect([headers['x-forwarded-user'], decodeJwt(headers['x-postern-assertion']).sub]).toEqual([
      'corp:alice',
      'corp:alice',
    ]);
    expect(headers['x-forwarded-roles']).toBeUndefined();
    expect([(await visitor.send('/users/alice')).status, (await visitor.send('/users/corp:alice')).status]).toEqual([
      403, 200,
    ]);
  });

  it('cannot be passed for by a local user with the prefixed name', async () => {
    const users = [{ name: 'Corp:carol', password: '{noop}secret' }];
    const { postern } = await startSso({}, { filters: { formLogin: true }, users });
    const visitor = postern.visitor();
    await visitor.signIn('Corp:carol', 'secret');
    expect((await visitor.send('/')).status).toBe(401);
  });

  it('is another user for each issuer, and than the local one in another chain', async () => {
    const [one, two] = [await startIssuer(), await startIssuer()];
    const jwt = [one.jwt, { ...two.jwt, namePrefix: 'partner:' }];
    const postern = await startPostern({ chains: [{ match: { path: '/api' }, filters: { bearer: { jwt } } }] });
    const nameBy = async (token: string) =>
      (await postern.send('/api', bearer(token))).json().headers?.['x-forwarded-user'];
    expect(await nameBy(await one.sign({ sub: 'alice' }))).toBe(`127.0.0.1-${new URL(one.url).port}:alice`);
    expect(await nameBy(await two.sign({ sub: 'alice' }))).toBe('partner:alice');
    expect(JSON.stringify(postern.logs)).toContain(`Users from ${two.url} are named partner:<sub>`);
    expect(await nameBy(await two.sign({ iss: one.url }))).toBeUndefined();
  });

  it("keeps the plain name if the file says so, but cannot then take another source's prefix", async () => {
    const [one, two] = [await startIssuer(), await startIssuer()];
    const jwt = [
      { ...one.jwt, namePrefix: '' },
      { ...two.jwt, namePrefix: 'partner:' },
    ];
    const postern = await startPostern({ users: USERS, filters: { httpBasic: true, bearer: { jwt } }, rules });
    expect((await postern.send('/users/alice', bearer(await one.sign({ sub: 'alice' })))).status).toBe(200);
    expect((await postern.send('/', bearer(await one.sign({ sub: 'Partner:alice' })))).status).toBe(401);
  });

  it('keeps the plain name beside the generated user, but cannot be that user', async () => {
    const issuer = await startIssuer();
    const postern = await startPostern({ users: [], filters: { httpBasic: true, bearer: { jwt: issuer.jwt } }, rules });
    expect((await postern.send('/users/carol', bearer(await issuer.sign()))).status).toBe(200);
    expect((await postern.send('/', bearer(await issuer.sign({ sub: 'user' })))).status).toBe(401);
  });
});
