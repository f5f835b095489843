import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { basic, send, type Visitor } from '../support/client.js';
import { engines, type SqlServer, type TestDatabase } from '../support/databases.js';
import { startLink } from '../support/faulty-link.js';
import { SECRET, type Settings, startPostern } from '../support/postern.js';
import { SERVICE, type Slapd, SUFFIX, slapd, ssha, startSlapd } from '../support/slapd.js';

type Postern = Awaited<ReturnType<typeof startPostern>>;

const PAGE = readFileSync(new URL('../../docs/databases-and-ldap.md', import.meta.url), 'utf8');
const REMEMBER = { 'remember-me': 'on' };

/** The page's first example in that language with those words. */
function example(language: string, words: string) {
  const blocks = PAGE.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'));
  return [...blocks].map(([, text = '']) => text).find((text) => text.includes(words)) as string;
}

const start = (settings: Settings) => startPostern({ users: [], secret: SECRET, ...settings });
const statusOf = async (visitor: Visitor) => (await visitor.send('/')).status;
const basicStatus = async (postern: Postern, name: string, password: string, path = '/', method = 'GET') =>
  (await postern.send(path, { method, headers: basic(name, password) })).status;

/** The same browser after it was closed and opened again. */
function reopened(postern: Postern, visitor: Visitor) {
  const next = postern.visitor();
  next.cookies.set('remember-me', visitor.cookies.get('remember-me') as string);
  return next;
}

/** A source that holds alice, with the password "secret" and the role ADMIN. */
interface Place {
  kind: 'sql' | 'ldap';
  options: Settings;
  disable(): Promise<unknown>;
  remove(): Promise<unknown>;
}

function behavesAsASource(prepare: () => Promise<Place>, overNetwork: boolean) {
  const entry = ({ kind, options }: Place, more: Settings = {}) => ({
    [kind]: { ...options, cacheFor: '200ms', ...more },
  });

  it('signs a user in by form and by Basic, and nobody with a wrong password', async () => {
    const postern = await start({ userSources: [entry(await prepare())] });
    expect(await basicStatus(postern, 'alice', 'wrong')).toBe(401);
    expect((await postern.visitor().signIn('alice', 'wrong')).headers.location).toContain('error');
    for (const name of ['ali\0ce', '😀', "' or ''='", '*'])
      expect(await basicStatus(postern, name, 'secret')).toBe(401);
    expect(postern.app.requests).toEqual([]);

    await (await postern.signedIn('alice', 'secret')).send('/');
    await basicStatus(postern, 'alice', 'secret');
    const identity = { 'x-forwarded-user': 'alice', 'x-forwarded-roles': 'ADMIN' };
    expect(postern.app.requests).toMatchObject([{ headers: identity }, { headers: identity }]);
  });

  it("ends a disabled user's session, remember-me and cached Basic check", async () => {
    const place = await prepare();
    const postern = await start({ userSources: [entry(place)], filters: { rememberMe: true }, throttle: false });
    const visitor = await postern.signedIn('alice', 'secret', REMEMBER);
    const remembered = reopened(postern, visitor);
    const statuses = () =>
      Promise.all([
        statusOf(visitor),
        statusOf(reopened(postern, remembered)),
        basicStatus(postern, 'alice', 'secret'),
      ]);
    expect(await statuses()).toEqual([200, 200, 200]);

    await place.disable();
    await new Promise((resolve) => setTimeout(resolve, 210));
    expect(await statuses()).toEqual([401, 401, 401]);
    expect(postern.app.requests).toHaveLength(3);
  });

  it('does not hand a session to the user of the same name in the next source', async () => {
    const [first, second] = [await prepare(), await prepare()];
    const postern = await start({ userSources: [entry(first), entry(second)] });
    const visitor = await postern.signedIn('alice', 'secret');
    await first.remove();
    await expect.poll(() => statusOf(visitor)).toBe(401);
    expect(await statusOf(await postern.signedIn('alice', 'secret'))).toBe(200);
  });

  if (!overNetwork) return;

  it('is not asked again for a Basic user within cacheFor', async () => {
    const place = await prepare();
    const link = await startLink(place.options.url);
    const postern = await start({ userSources: [entry(place, { url: link.url, cacheFor: '1h' })] });
    expect(await basicStatus(postern, 'alice', 'secret')).toBe(200);
    const asked = link.sent();
    expect(await basicStatus(postern, 'alice', 'secret')).toBe(200);
    expect(link.sent()).toBe(asked);
  });

  it.each(['down', 'silent'] as const)(
    'answers 503 while it is %s, asks no other source, counts no failure, and recovers',
    async (state) => {
      const place = await prepare();
      const link = await startLink(place.options.url);
      const userSources = [entry(place, { url: link.url, timeout: '500ms' }), entry(await prepare())];
      const postern = await start({ userSources, throttle: { perUser: 1 } });
      const visitor = postern.visitor();
      await expect.poll(async () => (await visitor.signIn('alice', 'secret')).status).toBe(302);

      link.set(state);
      await expect.poll(() => statusOf(visitor)).toBe(503);
      const reached = postern.app.requests.length;
      expect((await postern.visitor().signIn('alice', 'wrong')).status).toBe(503);
      const answer = await postern.send('/', { headers: basic('alice', 'secret') });
      expect([answer.status, answer.json().code]).toEqual([503, 'user_source_unavailable']);
      expect(answer.text).not.toContain('127.0.0.1');
      expect(postern.app.requests).toHaveLength(reached);
      expect(postern.events('unavailable').at(-1)?.detail).toContain(new URL(link.url).host);
      expect(postern.events('login_failure')).toEqual([]);
      expect(JSON.stringify(postern.logs)).not.toMatch(/hush|service-secret/);

      link.set('up');
      await expect.poll(() => statusOf(visitor)).toBe(200);
      await expect.poll(() => basicStatus(postern, 'alice', 'secret')).toBe(200);
    },
  );
}

for (const { name, engine, missing, start: startServer } of engines) {
  describe.skipIf(missing)(`Postern with ${name}`, () => {
    let server: SqlServer;
    beforeAll(async () => {
      server = await startServer();
    });
    afterAll(() => server?.stop());

    async function withAlice() {
      const made = await server.createWithTables();
      await made.addUser('alice', '{noop}secret', 'ROLE_ADMIN');
      return made;
    }

    behavesAsASource(async () => {
      const { url, script } = await withAlice();
      return {
        kind: 'sql',
        options: { url },
        disable: () => script('update users set enabled = false'),
        remove: () => script('delete from authorities;\ndelete from users'),
      };
    }, engine !== 'sqlite');

    it("reads the manual's own schema, and replaces its weak hash at the first right login", async () => {
      const { url, script, query } = await server.create();
      await script(example('sql', 'create table account'));
      const [{ sql }] = parse(example('yaml', 'usersQuery')).userSources;
      const postern = await start({ userSources: [{ sql: { ...sql, url, cacheFor: '0s' } }] });
      const stored = async () => (await query('select password_hash from account')).rows[0]?.[0];

      expect(await basicStatus(postern, 'carol', 'wrong')).toBe(401);
      expect(await stored()).toMatch(/^5f4d/);
      const visitor = await postern.signedIn('carol@example.com', 'password');
      expect(await stored()).toMatch(/^\{bcrypt\}.{60}$/);
      expect((await visitor.send('/')).json().headers).toMatchObject({
        'x-forwarded-user': 'carol',
        'x-forwarded-email': 'carol@example.com',
        'x-forwarded-roles': 'EDITOR',
        'x-forwarded-authorities': 'report:read,report:write',
      });
      expect(await basicStatus(postern, 'carol', 'password')).toBe(200);
    });

    it('remembers a browser over a restart, until it logs out', async () => {
      const { url } = await withAlice();
      const settings = {
        userSources: [{ sql: { url } }],
        filters: { rememberMe: { mode: 'persistent', database: url } },
      };
      const before = await start(settings);
      const visitor = await before.signedIn('alice', 'secret', REMEMBER);
      await before.server.close();

      const after = await start(settings);
      visitor.origin = after.url;
      expect((await visitor.send('/')).json().headers['x-forwarded-auth-method']).toBe('remember-me');
      const copy = reopened(after, visitor);
      await visitor.open('/logout', { method: 'POST' });
      expect(await statusOf(copy)).toBe(401);
    });

    describe('and rules from a query', () => {
      const createRules = ({ script }: TestDatabase) => script(example('sql', 'create table access_rule'));
      const failures = (postern: Postern) =>
        postern.logs.filter((line) => JSON.stringify(line).includes('Could not load the rules')).length;

      async function startWithRules({ url }: TestDatabase) {
        const { rules } = parse(example('yaml', 'from access_rule'));
        Object.assign(rules[1].sql, { url, refresh: '100ms' });
        const postern = await startPostern({ rules, management: { listen: '127.0.0.1:0' } });
        return {
          postern,
          readiness: async () => (await send(postern.server.managementUrl as string, '/readyz')).status,
          admin: (path: string, method?: string) => basicStatus(postern, 'alice', 'wonderland', path, method),
          user: (path: string) => basicStatus(postern, 'bob', 'builder', path),
        };
      }

      it('is not ready and denies until it has them, and then applies them in their place', async () => {
        const database = await server.create();
        const { postern, readiness, admin, user } = await startWithRules(database);
        expect([await readiness(), await admin('/reports/1'), await user('/other')]).toEqual([503, 503, 503]);
        expect(postern.app.requests).toEqual([]);

        await database.script(example('sql', 'create table access_rule').replace(/access_rule/g, 'draft'));
        await database.query('alter table draft rename to access_rule');
        await expect.poll(readiness).toBe(200);
        expect([await user('/reports/1'), await admin('/reports/1', 'POST')]).toEqual([403, 403]);
        expect(postern.app.requests).toEqual([]);
        expect([await admin('/reports/1'), await user('/reports/public/1'), await user('/other')]).toEqual([
          200, 200, 200,
        ]);
      });

      it('follows a change, and keeps the last good set through an invalid row and a failure', async () => {
        const database = await server.create();
        await createRules(database);
        const { postern, readiness, admin, user } = await startWithRules(database);
        await expect.poll(() => user('/reports/1')).toBe(403);
        await database.query("update access_rule set authority = 'ROLE_USER' where place = 1");
        await expect.poll(() => admin('/reports/1', 'POST')).toBe(200);

        for (const damage of ["update access_rule set path = '/{unclosed' where place > 1", 'drop table access_rule']) {
          await database.query(damage);
          const seen = failures(postern);
          await expect.poll(() => failures(postern)).toBeGreaterThan(seen + 1);
          expect([await readiness(), await admin('/reports/1'), await user('/reports/1')]).toEqual([200, 200, 403]);
        }
      });
    });
  });
}

describe.skipIf(!slapd)('Postern with OpenLDAP', () => {
  let server: Slapd;
  beforeAll(async () => {
    server = await startSlapd();
  });
  afterAll(() => server?.stop());

  behavesAsASource(async () => {
    const { options, addUser, addGroup } = await server.branch();
    const alice = await addUser('alice', 'secret');
    await addGroup('admin', [alice]);
    return {
      kind: 'ldap',
      options,
      disable: () => server.change(alice, { pwdAccountLockedTime: '000001010000Z' }),
      remove: () => server.remove(alice),
    };
  }, true);

  it("runs the manual's example over LDAPS", async () => {
    const values = {
      objectClass: 'inetOrgPerson',
      cn: 'Erin',
      sn: 'E',
      mail: 'erin@example.com',
      userPassword: ssha('secret'),
    };
    const erin = await server.add(`uid=erin,${await server.unit('people', SUFFIX)}`, values);
    await server.add(`cn=admins,${await server.unit('groups', SUFFIX)}`, { objectClass: 'groupOfNames', member: erin });
    const [{ ldap }] = parse(example('yaml', 'userSearchBase')).userSources;
    const url = server.secureUrl.replace('127.0.0.1', 'localhost');
    const postern = await start({
      userSources: [{ ldap: { ...ldap, url, tls: { ca: server.ca }, bindPassword: SERVICE.bindPassword } }],
    });
    expect((await (await postern.signedIn('erin@example.com', 'secret')).send('/')).json().headers).toMatchObject({
      'x-forwarded-user': 'erin',
      'x-forwarded-email': 'erin@example.com',
      'x-forwarded-roles': 'ADMINS',
    });
  });

  it('lets a user in again after a lockout has run out', async () => {
    const { options, addUser } = await server.branch();
    await server.change(await addUser('alice', 'secret'), { pwdAccountLockedTime: '20200101000000Z' });
    const postern = await start({ userSources: [{ ldap: { ...options, cacheFor: '200ms' } }] });
    await expect.poll(async () => (await postern.visitor().signIn('alice', 'secret')).headers.location).toBe('/');
  });
});
