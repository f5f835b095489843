import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { describe, expect, it } from 'vitest';
import type { Visitor } from '../support/client.js';
import { bearer, startIssuer } from '../support/issuer.js';
import { CLIENT, startSso } from '../support/oidc-provider.js';
import { type Settings, startPostern, USERS } from '../support/postern.js';
import { scratch } from '../support/scratch.js';

const rules = [
  { path: '/public', access: 'permitAll' },
  { path: '/users/{name}', access: '#name == principal.username' },
  { access: 'authenticated' },
];
const nameOf = async (visitor: Visitor, path = '/') => (await visitor.send(path)).json().headers?.['x-forwarded-user'];

/** A source whose names the test writes. It is down while they are removed. */
function listOfNames(method: 'find' | 'verify' = 'find') {
  const folder = scratch({
    names: '',
    'users.mjs': `import { readFile } from 'node:fs/promises';
      export default ({ file }) => ({ ${method}: async (name) => ((await readFile(file, 'utf8')) === name ? { name } : undefined) });`,
  });
  const file = join(folder, 'names');
  return {
    userSources: [{ module: { path: join(folder, 'users.mjs'), options: { file }, cacheFor: '50ms' } }],
    write: (name: string) => writeFileSync(file, name),
    remove: () => rmSync(file),
  };
}

/** `filters` gets the settings for two issuers. */
async function withIssuers(filters: (one: Settings, two: Settings) => Settings, settings: Settings = {}) {
  const [one, two] = [await startIssuer(), await startIssuer()];
  const postern = await startPostern({ filters: filters(one, two), rules, ...settings });
  const nameBy = async (token: string) => (await postern.send('/', bearer(token))).json().headers?.['x-forwarded-user'];
  return {
    one,
    two,
    postern,
    nameBy,
    names: (issuer: typeof one, ...subjects: string[]) =>
      Promise.all(subjects.map(async (sub) => nameBy(await issuer.sign({ sub })))),
    warnings: postern.logs.map(({ msg }) => String(msg)).filter((message) => message.includes('namePrefix')),
  };
}

const loginAt = ({ url }: Settings, more = {}) => ({ providers: { corp: { issuer: url, ...CLIENT, ...more } } });

describe("a provider's user", () => {
  it('keeps their name, but does not pass for a local namesake with the rules, the headers or the assertion', async () => {
    const { signIn } = await startSso({}, { filters: { formLogin: true }, rules, identity: { assertion: true } });
    expect(await nameOf((await signIn('carol')).visitor)).toBe('carol');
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

  it('gets the prefix in a live session when a reload adds a namesake, unless the file says they are one', async () => {
    const { signIn, postern, configWith } = await startSso();
    const { visitor } = await signIn('carol');
    const users = [{ name: 'CAROL', password: '{noop}secret', enabled: false }];
    await postern.reload({ ...configWith(), users });
    expect(await nameOf(visitor)).toBe('corp:carol');
    await postern.reload({ ...configWith({ namePrefix: '' }), users });
    expect(await nameOf(visitor)).toBe('carol');
  });

  it('gets it within cacheFor of a namesake in a source, and is in doubt while that is down, in every chain', async () => {
    const { userSources, write, remove } = listOfNames();
    const { signIn, postern, corp, configWith } = await startSso({}, { userSources, rules });
    const chains = [{ match: { path: '/b' }, filters: { oidcLogin: { providers: { b: corp } } } }];
    await postern.reload({ ...configWith(), chains });
    const { visitor } = await signIn('carol');
    const names = async () => [await nameOf(visitor), await nameOf(visitor, '/b')];
    expect(await names()).toEqual(['carol', 'carol']);
    write('carol');
    await expect.poll(names).toEqual(['corp:carol', 'corp:carol']);

    remove();
    await expect.poll(async () => (await visitor.send('/')).status).toBe(503);
    postern.app.requests.length = 0;
    expect([(await visitor.send('/b')).status, (await signIn('dave')).page.status]).toEqual([503, 503]);
    expect(postern.app.requests).toEqual([]);
    expect((await visitor.send('/public')).json().headers).not.toHaveProperty('x-forwarded-user');
    write('');
    expect(await names()).toEqual(['carol', 'carol']);
  });

  it('always has it beside a source that cannot be asked by name', async () => {
    const { signIn } = await startSso({}, { userSources: listOfNames('verify').userSources });
    expect(await nameOf((await signIn('carol')).visitor)).toBe('corp:carol');
  });

  it('cannot be passed for by a local user, or another of the provider, with the prefixed name', async () => {
    const users = [{ name: 'Corp:carol', password: '{noop}secret' }];
    const { postern, provider, signIn } = await startSso({}, { filters: { formLogin: true }, users });
    const visitor = postern.visitor();
    await visitor.signIn('Corp:carol', 'secret');
    expect((await visitor.send('/')).status).toBe(401);
    provider.accounts.set('corp:dave', {});
    expect((await signIn('corp:dave')).page.url).toContain('error=provider_refused');
    expect(postern.app.requests).toEqual([]);
  });

  it("has the same name with that issuer's tokens, beside the generated user too", async () => {
    const { one, names, nameBy, warnings } = await withIssuers(
      ({ url, jwt, introspection }) => ({
        httpBasic: true,
        oidcLogin: loginAt({ url }),
        bearer: { jwt, introspection },
      }),
      { users: [] },
    );
    expect(await names(one, 'carol', 'User', 'corp:User')).toEqual(['carol', 'corp:User', undefined]);
    one.opaque.set('opaque', { active: true, sub: 'user' });
    expect(await nameBy('opaque')).toBe('corp:user');
    expect(warnings).toEqual([]);
  });

  it('gets the prefix, or a 503, with a token that was remembered', async () => {
    const { userSources, write, remove } = listOfNames();
    const { one, postern, nameBy } = await withIssuers(
      (issuer) => ({ oidcLogin: loginAt(issuer), bearer: { jwt: issuer.jwt, forwardToken: true } }),
      { userSources },
    );
    const token = await one.sign();
    expect(await nameBy(token)).toBe('carol');
    write('carol');
    await expect.poll(() => nameBy(token)).toBe('corp:carol');
    remove();
    await expect.poll(async () => (await postern.send('/', bearer(token))).status).toBe(503);
    expect((await postern.send('/public', bearer(token))).json().headers).not.toHaveProperty('authorization');
  });
});

describe('namePrefix', () => {
  it("goes before every name of its issuer, and no other issuer's name may start with it", async () => {
    const { one, two, names, warnings } = await withIssuers((first, second) => ({
      oidcLogin: loginAt(second, { namePrefix: 'partner:' }),
      bearer: { jwt: [first.jwt, second.jwt] },
    }));
    expect(await names(one, 'carol', 'Partner:carol')).toEqual(['carol', undefined]);
    expect(await names(two, 'carol', 'alice')).toEqual(['partner:carol', 'partner:alice']);
    expect(warnings).toEqual([]);
  });

  it("cannot be another issuer's provider's", async () => {
    const starting = withIssuers((one, two) => ({
      oidcLogin: loginAt(one),
      bearer: { jwt: { ...two.jwt, namePrefix: 'Corp:' } },
    }));
    await expect(starting).rejects.toThrow(/filters.bearer.jwt.namePrefix: is the prefix of a provider/);
  });

  it('is asked for where two issuers share plain names', async () => {
    const { one, two, names, warnings } = await withIssuers((first, second) => ({
      bearer: { jwt: [first.jwt, second.jwt] },
    }));
    expect([await names(one, 'carol'), await names(two, 'carol')]).toEqual([['carol'], ['carol']]);
    expect(warnings).toEqual([
      expect.stringContaining(`filters.bearer.jwt[0]: shares its names with ${two.url} (sub)`),
      expect.stringContaining(`filters.bearer.jwt[1]: shares its names with ${one.url} (sub)`),
    ]);
  });

  it.each([
    [undefined, [expect.stringMatching(/postern.yaml:\d+.* with the local users.*"partner:".*namePrefix: ""/)]],
    ['', []],
  ])('of %j, for tokens beside local users, leaves names plain', async (namePrefix, expected) => {
    const { one, names, warnings } = await withIssuers(
      ({ jwt }) => ({ httpBasic: true, bearer: { jwt: { ...jwt, namePrefix } } }),
      { users: USERS },
    );
    expect([await names(one, 'alice'), warnings]).toEqual([['alice'], expected]);
  });
});
