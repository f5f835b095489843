import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { startApp } from '../support/app.js';
import { scratch } from '../support/scratch.js';
import { cheapHash, directoryOf, outcome, SOURCE_DOWN, signIn } from './directories.js';

const PAGE = readFileSync(new URL('../../docs/users.md', import.meta.url), 'utf8');
const example = (language: string) => PAGE.split(`\`\`\`${language}\n`)[1]?.split('```')[0] ?? '';

it("grants what the manual's group file and shiro.ini say", async () => {
  const folder = scratch({ users: `Ann Lee:${cheapHash('a')}`, groups: example('text'), ini: example('ini') });
  const userSources = [{ htpasswd: { file: 'users', groupFile: 'groups' } }, { shiro: { file: 'ini' } }];
  const directory = await directoryOf({ userSources }, { folder });
  expect((await directory.find('Ann Lee'))?.authorities).toEqual(['ROLE_STAFF']);
  expect((await directory.find('alice'))?.authorities).toEqual(['ROLE_admin', 'report:*', 'printer:print,query']);
});

it("signs users in through the manual's module", async () => {
  const service = await startApp(({ url }, response) => {
    response.statusCode = { '/?name=alice': 200, '/?name=nobody': 404 }[url ?? ''] ?? 500;
    response.end(JSON.stringify({ login: 'alice', hash: cheapHash('secret'), roles: ['USER'] }));
  });
  const userSources = [{ module: { path: 'users.mjs', options: { url: `${service.url}/` } } }];
  const directory = await directoryOf({ userSources }, { folder: scratch({ 'users.mjs': example('js') }) });
  expect((await signIn(directory, 'alice', 'secret')).user.authorities).toEqual(['ROLE_USER']);
  expect(await outcome(directory, 'nobody', 'secret')).toBe('bad_credentials');
  await expect(outcome(directory, 'bob', 'secret')).rejects.toMatchObject(SOURCE_DOWN);
});
