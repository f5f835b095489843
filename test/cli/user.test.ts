import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { stringify } from 'yaml';
import { UsageError } from '../../src/cli/command.js';
import { command } from '../../src/cli/user.js';
import { runCli } from '../support/cli.js';
import { engines, type SqlServer } from '../support/databases.js';
import { scratch } from '../support/scratch.js';
import { directoryOf, outcome } from '../users/directories.js';

// A process for each step would take minutes. The last test runs the built program, with its real standard input.
const input = vi.hoisted(() => ({ password: 'first password' }));
vi.mock('../../src/cli/read-password.js', () => ({ readPassword: async () => input.password }));

/** Runs the command in this process, and gives what it prints. */
async function user(...args: string[]) {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  try {
    expect(await command.run(args)).toBe(0);
    return write.mock.calls.map(([text]) => text).join('');
  } finally {
    write.mockRestore();
  }
}

for (const { name, engine, missing, start } of engines) {
  describe.skipIf(missing)(`postern user, in ${name},`, () => {
    let server: SqlServer;
    beforeAll(async () => {
      server = await start();
    });
    afterAll(() => server?.stop());

    async function empty() {
      const database = await server.create();
      return { ...database, run: (...args: string[]) => user(...args, '--url', database.url) };
    }

    it('takes a user from the first table to removal', async () => {
      const { url, run, query } = await empty();
      const directory = await directoryOf({ userSources: [{ sql: { url, cacheFor: '0s' } }] });
      await expect(run('list')).rejects.toThrow('postern user init');
      await run('init');
      input.password = 'first password';
      await run('add', 'Дима');
      await run('init');
      expect((await query('select * from postern_remember_me')).rows).toEqual([]);
      expect(await outcome(directory, 'Дима', 'first password')).toBe('accepted');

      input.password = 'second password';
      await run('passwd', 'Дима', '--algorithm', 'argon2');
      expect(await outcome(directory, 'Дима', 'first password')).toBe('bad_credentials');
      await run('disable', 'Дима');
      expect(await outcome(directory, 'Дима', 'second password')).toBe('disabled');
      expect(await run('list')).toBe('Дима  disabled  ROLE_USER\n');
      await run('enable', 'Дима');
      expect(await outcome(directory, 'Дима', 'second password')).toBe('accepted');

      await query(`insert into ${engine === 'mysql' ? '`groups`' : 'groups'} (group_name) values ('staff')`);
      await query("insert into group_members (username, group_id) values ('Дима', 1)");
      await run('remove', 'Дима');
      expect(await run('list')).toContain('no users');
      expect((await query('select * from group_members')).rows).toEqual([]);
    });

    it('replaces, gives and takes roles, apart from other authorities', async () => {
      const { run } = await empty();
      await run('init');
      await run('add', 'alice', '--roles', 'ADMIN, ROLE_USER', '--authority', 'report:read,write');
      expect(await run('roles', 'alice')).toBe('ROLE_ADMIN\nROLE_USER\nreport:read,write\n');
      expect(await run('roles', 'alice', 'A', 'B')).toBe('ROLE_A\nROLE_B\nreport:read,write\n');
      expect(await run('roles', 'alice', '--authority', 'x')).toBe('ROLE_A\nROLE_B\nx\n');
      expect(await run('roles', 'alice', '--add', 'A', 'C')).toBe('ROLE_A\nROLE_B\nROLE_C\nx\n');
      await expect(run('roles', 'alice', '--remove', 'A', 'TYPO')).rejects.toThrow('no ROLE_TYPO');
      expect(await run('roles', 'alice', '--remove', 'A,B,C', '--authority', 'x')).toContain('cannot sign in');
    });

    it('refuses a name that is taken or unknown, and leaves nothing of a change that fails', async () => {
      const { run, query } = await empty();
      await run('init');
      await run('add', 'alice');
      await expect(run('add', 'ALICE')).rejects.toThrow('already is a user "alice"');
      for (const action of ['passwd', 'roles', 'enable', 'disable', 'remove'])
        await expect(run(action, 'bob')).rejects.toThrow('no user "bob"');
      await query('drop table authorities');
      await expect(run('add', 'bob')).rejects.toThrow('authorities');
      expect((await query('select username from users')).rows).toEqual([['alice']]);
    });

    it("works in an app's own tables, with a bit for enabled and no groups", async () => {
      const { run, script } = await empty();
      await script(`
        create table users (username varchar(50), password varchar(100), enabled bit(1));
        create table authorities (username varchar(50), authority varchar(50));
        insert into users (username) values ('\x1b[2J');`);
      await run('add', 'alice');
      expect(await run('list')).toMatch(/^alice +enabled +ROLE_USER$/m);
      await run('remove', 'alice');
      expect(await run('list')).toBe('\\x1b[2J  disabled\n');
    });
  });
}

describe('postern user', () => {
  function configured(settings: object) {
    const folder = scratch({ 'postern.yaml': stringify(settings) });
    return { folder, run: (...args: string[]) => user(...args, '-c', join(folder, 'postern.yaml')) };
  }

  it("makes the configuration's SQLite files in init alone", async () => {
    const rememberMe = { mode: 'persistent', database: 'sqlite:series.db' };
    const { folder, run } = configured({ userSources: [{ sql: { url: 'sqlite:users.db' } }], filters: { rememberMe } });
    const made = () => ['users.db', 'series.db'].map((file) => existsSync(join(folder, file)));
    await expect(run('add', 'alice')).rejects.toThrow('does not exist');
    expect(made()).toEqual([false, false]);
    await run('init');
    expect(made()).toEqual([true, true]);
  });

  it('asks which of two sources is meant, and stores roles without its rolePrefix', async () => {
    const sources = [{ sql: { url: 'sqlite:a.db' } }, { sql: { url: 'sqlite:b.db', rolePrefix: 'ROLE_' } }];
    const { folder, run } = configured({ userSources: sources });
    await expect(run('init')).rejects.toThrow('--source 0 or 1');
    await run('init', '--source', '1');
    await run('add', 'alice', '--roles', 'ADMIN', '--source', '1');
    expect(await run('roles', 'alice', '--source', '1')).toBe('ROLE_ADMIN\n');
    expect(await user('roles', 'alice', '--url', `sqlite:${join(folder, 'b.db')}`)).toBe('ADMIN\n');
    await expect(run('roles', 'alice', '--authority', 'x', '--source', '1')).rejects.toThrow('rolePrefix');
  });

  it('changes no tables that the source does not read', async () => {
    const { run } = configured({
      userSources: [{ sql: { url: 'sqlite:a.db', usersQuery: 'select a, b, c from t where a = ?' } }],
    });
    await expect(run('disable', 'alice')).rejects.toThrow('default queries');
  });

  it.each([
    '',
    'hush',
    'add',
    'add alice hush',
    'list hush',
    'disable alice --roles A',
    'passwd alice --algorithm md5',
    'roles alice --add',
    'roles alice --add --remove A',
    'list --url oracle://u:hush@db.invalid',
    'list --url sqlite:a.db --config a.yaml',
  ])('takes "%s" for wrong usage, and repeats no password', async (line) => {
    const error = await command.run(line.split(' ').filter(Boolean)).catch((error) => error);
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).not.toContain('hush');
  });

  it("runs the manual's first example as the built program", async () => {
    const page = readFileSync(new URL('../../docs/databases-and-ldap.md', import.meta.url), 'utf8');
    const [, settings = '', transcript = ''] = /```yaml\n(.*?)```\s*```console\n(.*?)```/s.exec(page) ?? [];
    const cwd = scratch({ 'postern.yaml': settings });
    for (const step of transcript.split('$ postern ').slice(1)) {
      const [line = '', ...shown] = step.split('\n');
      const result = await runCli(line.split(' '), { cwd, input: 'piped password\n' });
      expect(result).toMatchObject({ status: 0, stderr: '', stdout: expect.stringContaining(shown.join('\n')) });
    }
    const directory = await directoryOf({ userSources: [{ sql: { url: 'sqlite:users.db' } }] }, { folder: cwd });
    expect(await outcome(directory, 'alice', 'piped password')).toBe('accepted');
  });
});
