import { PassThrough, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { SecurityEvent } from '../../src/telemetry/events.js';
import { createExporter } from '../../src/telemetry/exporter.js';
import { logSchema } from '../../src/telemetry/log.js';
import { MAX_SERIES } from '../../src/telemetry/metrics.js';
import { BatchedOutput, MAX_BACKLOG } from '../../src/telemetry/output.js';
import { createTelemetry, MAX_LOGGED_TEXT } from '../../src/telemetry/telemetry.js';

const REQUEST = { chain: 'default', requestId: 'r1', address: '192.0.2.1', method: 'GET', path: '/a' };
const DENIED: SecurityEvent = { event: 'denied', ...REQUEST, code: 'access_denied' };

function open(options = {}, terminal = false) {
  const lines: string[] = [];
  const telemetry = createTelemetry(logSchema.parse(options), { write: (line) => lines.push(line), terminal });
  return { telemetry, lines, records: () => lines.map((line) => JSON.parse(line)) };
}

describe('the log', () => {
  it('writes an event as one JSON object, with a named level and an ISO time', () => {
    const { telemetry, records } = open();
    telemetry.emit(DENIED);
    expect(records()).toEqual([
      { level: 'info', time: expect.stringMatching(/^\d{4}-.*Z$/), msg: 'Denied', ...DENIED },
    ]);
  });

  it('is readable on a terminal, unless the format says otherwise', () => {
    const [auto, json] = [open({}, true), open({ format: 'json' }, true)];
    for (const { telemetry } of [auto, json]) telemetry.log.warn({ user: 'Jörg K', status: 401 }, 'Sign-in failed');
    expect(auto.lines[0]).toMatch(/^\d\d:\d\d:\d\d WARN {2}Sign-in failed user="Jörg K" status=401\n$/);
    expect(json.records()[0].user).toBe('Jörg K');
  });

  it.each(['json', 'readable'])('lets no text start a line or reach the terminal as a control, in %s', (format) => {
    const hostile = fc.constantFrom('\n', '\r', '\x1b[2J', '\x9b', '\x85', '\x7f', '\u2028', '\u202e', '"', '\\');
    const text = fc.string({ unit: fc.oneof(hostile, fc.string({ unit: 'binary', maxLength: 2 })) });
    fc.assert(
      fc.property(text, (user) => {
        const { telemetry, lines, records } = open({ format });
        telemetry.log.warn({ user, nested: [{ user }], err: new Error(user) }, `Hello ${user}`);
        expect(lines.join('')).toMatch(/^[^\p{Cc}\u2028\u2029\u202e]+\n$/u);
        if (format === 'json') expect(records()[0].user).toBe(user);
      }),
      { seed: 1, numRuns: 200 },
    );
  });

  it("shows an error's causes and stack, and none of its other properties", () => {
    const err = Object.assign(new Error('outer', { cause: new Error('inner') }), { url: 'redis://:hunter2@db' });
    const [readable, json] = [open({ format: 'readable' }), open()];
    for (const { telemetry } of [readable, json]) telemetry.log.error({ err }, 'Failed');
    expect(readable.lines[0]).toMatch(/Failed err="outer: inner"\n {4}at /);
    expect(json.records()[0].err).toMatchObject({ message: 'outer', cause: { message: 'inner' } });
    expect([...readable.lines, ...json.lines].join()).not.toContain('hunter2');
  });

  it("shortens a client's long text, but gives listeners all of it", () => {
    const { telemetry, records } = open();
    const paths: string[] = [];
    telemetry.listen(({ path }) => paths.push(path));
    telemetry.emit({ ...DENIED, path: '/'.repeat(20_000) });
    expect(records()[0].path).toHaveLength(MAX_LOGGED_TEXT + 1);
    expect(paths[0]).toHaveLength(20_000);
  });

  it('writes access lines only when asked to, and takes a new level', () => {
    const { telemetry, records } = open();
    const entry = { ...REQUEST, host: 'a', status: 200, outcome: 'forwarded', milliseconds: 1.23456 } as const;
    telemetry.logAccess(entry);
    telemetry.configure(logSchema.parse({ access: true }));
    telemetry.logAccess(entry);
    telemetry.configure(logSchema.parse({ access: true, level: 'warn' }));
    telemetry.logAccess(entry);
    expect(records()).toMatchObject([{ event: 'access', requestId: 'r1', milliseconds: 1.23 }]);
  });

  it('writes the lines of one turn together', async () => {
    const writes: string[] = [];
    const stream = new Writable({ write: (chunk, _, done) => writes.push(String(chunk)) && done() });
    const { emit } = createTelemetry(logSchema.parse({}), new BatchedOutput(stream));
    for (let count = 0; count < 50; count++) emit(DENIED);
    await nextTurn();
    expect(writes.map((text) => text.split('\n').length - 1)).toEqual([50]);
  });

  it('holds a bounded backlog for a stalled reader, and then says how many lines it dropped', async () => {
    let text = '';
    const stream = new PassThrough().on('data', (chunk) => {
      text += chunk;
    });
    const telemetry = createTelemetry(logSchema.parse({}), new BatchedOutput(stream));
    stream.cork();
    for (let count = 0; count < 10_000; count++) telemetry.emit({ ...DENIED, path: '/'.repeat(1000) });
    expect(stream.writableLength).toBeLessThan(MAX_BACKLOG * 1.05);

    stream.uncork();
    await expect.poll(() => text.slice(-300)).toContain('log lines were dropped');
    const dropped = Number(/(\d+) log lines/.exec(text.slice(-300))?.[1]);
    expect(text.split('"Denied"').length - 1 + dropped).toBe(10_000);
    const scraped = await createExporter(telemetry.metrics).scrape();
    expect(scraped).toContain(`postern_log_lines_dropped_total ${dropped}`);
    expect(scraped).toContain('postern_denials_total{chain="default",code="access_denied"} 10000');
  });

  it('outlives its reader', async () => {
    const stream = new Writable({ write: (_chunk, _, done) => done(new Error('EPIPE')) });
    const { emit } = createTelemetry(logSchema.parse({}), new BatchedOutput(stream));
    emit(DENIED);
    await expect.poll(() => stream.destroyed).toBe(true);
    expect(() => emit(DENIED)).not.toThrow();
  });
});

describe('event listeners', () => {
  it('cannot harm the request or each other by throwing, rejecting or changing the event', async () => {
    const { telemetry, records } = open();
    const heard: SecurityEvent[] = [];
    telemetry.listen((event) => {
      Object.assign(event, { path: '/changed' });
      throw new Error('thrown');
    });
    telemetry.listen(() => Promise.reject(new Error('rejected')));
    telemetry.listen((event) => heard.push(event));
    telemetry.emit(DENIED);
    await nextTurn();
    expect(heard).toMatchObject([{ path: '/a' }]);
    expect(records().map(({ err }) => err?.message)).toEqual([undefined, 'thrown', 'rejected']);
  });

  it('stop one by one, even if they are the same function', () => {
    const { telemetry } = open();
    let heard = 0;
    const listener = () => heard++;
    const stop = telemetry.listen(listener);
    telemetry.listen(listener);
    stop();
    telemetry.emit(DENIED);
    expect(heard).toBe(1);
  });
});

describe('metrics', () => {
  it('give requests as a cumulative histogram, the same at each scrape', async () => {
    const { metrics } = open().telemetry;
    const exporter = createExporter(metrics);
    for (const seconds of [0.001, 0.5, 100]) metrics.chain('a"pi').observe('forwarded', seconds);
    await exporter.scrape();
    const labels = 'chain="a\\"pi",outcome="forwarded"';
    expect((await exporter.scrape()).split('\n')).toEqual(
      expect.arrayContaining([
        '# TYPE postern_request_duration_seconds histogram',
        `postern_requests_total{${labels}} 3`,
        `postern_request_duration_seconds_bucket{${labels},le="0.001"} 1`,
        `postern_request_duration_seconds_bucket{${labels},le="60"} 2`,
        `postern_request_duration_seconds_bucket{${labels},le="+Inf"} 3`,
        `postern_request_duration_seconds_sum{${labels}} 100.501`,
        `postern_request_duration_seconds_count{${labels}} 3`,
      ]),
    );
  });

  it('count events without their user, address or path', async () => {
    const { telemetry } = open({ level: 'silent' });
    for (const event of ['login', 'login_failure', 'logout', 'throttled', 'remember_me_theft'] as const) {
      telemetry.emit({ ...REQUEST, event, user: 'mallory', authMethod: 'form' });
    }
    telemetry.metrics.upstreamError('upstream_timeout');
    telemetry.metrics.countSessions(async () => 7);
    const text = await createExporter(telemetry.metrics).scrape();
    expect(text.split('\n')).toEqual(
      expect.arrayContaining([
        'postern_logins_total{chain="default",method="form",result="success"} 1',
        'postern_logins_total{chain="default",method="form",result="failure"} 1',
        'postern_logouts_total{chain="default"} 1',
        'postern_throttled_total{chain="default"} 1',
        'postern_remember_me_thefts_total 1',
        'postern_upstream_errors_total{code="upstream_timeout"} 1',
        'postern_sessions 7',
      ]),
    );
    expect(text).not.toMatch(/mallory|192\.0\.2\.1|"\/a"/);
  });

  it('stay bounded if a custom filter makes up codes', () => {
    const { telemetry } = open({ level: 'silent' });
    for (let code = 0; code < 2 * MAX_SERIES; code++) telemetry.emit({ ...DENIED, code: `c${code}` });
    expect(telemetry.metrics.denials.series.size).toBe(MAX_SERIES + 1);
  });

  it.each([
    ['fails', () => Promise.reject(new Error('down'))],
    ['is silent', () => new Promise<number>(() => {})],
  ])('are still served when the store %s', async (_, count) => {
    const { metrics } = open().telemetry;
    metrics.countSessions(count);
    expect(await createExporter(metrics).scrape()).toMatch(/^postern_sessions nan$/im);
  });
});
