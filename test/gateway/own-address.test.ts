import { hostname, networkInterfaces } from 'node:os';
import { describe, expect, it, vi } from 'vitest';
import { managementSchema, serverSchema } from '../../src/gateway/listener-schema.js';
import { refuseOwnAddress, refuseOwnName } from '../../src/gateway/own-address.js';

vi.mock('node:os', () => ({
  hostname: () => 'Box',
  networkInterfaces: () => ({ eth0: [{ address: '192.0.2.7' }, { address: '2001:db8::7' }] }),
}));
vi.mock('node:dns/promises', () => ({
  lookup: async (name: string) => {
    const address = { 'alias.test': '192.0.2.7', 'other.test': '192.0.2.8', '::': '::' }[name];
    if (!address) throw new Error('ENOTFOUND');
    return [{ address }];
  },
}));

function addresses(listen: string, url: string, chain?: string) {
  return {
    server: serverSchema.parse({ listen }),
    management: managementSchema.parse({ listen: '127.0.0.1:9180' }),
    upstream: { url },
    chains: [{}, { upstream: chain ? { url: chain } : undefined }],
  };
}

describe("an upstream that is Postern's own address", () => {
  it.each([
    ['8080', 'http://localhost:8080'],
    ['8080', 'http://LOCALHOST.:8080'],
    ['8080', 'http://app.localhost:8080'],
    ['8080', 'http://127.9.9.9:8080'],
    ['8080', 'http://0x7f000001:8080'],
    ['8080', 'http://[::1]:8080'],
    ['8080', `http://${hostname()}:8080`],
    ['8080', `http://${networkInterfaces().eth0?.[0]?.address}:8080`],
    ['8080', 'http://[2001:db8:0::7]:8080'],
    ['127.0.0.1:8080', 'http://0.0.0.0:8080'],
    ['127.0.0.1:8080', 'http://[::ffff:127.0.0.1]:8080'],
    ['localhost:8080', 'http://127.1:8080'],
    ['[::0]:8080', 'http://127.0.0.1:8080'],
    ['edge:8080', 'http://edge:8080'],
    ['80', 'http://localhost'],
    ['443', 'https://localhost'],
  ])('is refused with a listener on %s and an app at %s', (listen, url) => {
    expect(() => refuseOwnAddress(addresses(listen, url))).toThrow(/^upstream: is Postern's own address/);
  });

  it.each([
    ['8080', 'http://localhost:3000'],
    ['8080', 'http://app:8080'],
    ['8080', 'http://192.0.2.8:8080'],
    ['8080', 'unix:/run/app.sock'],
    ['192.0.2.7:8080', 'http://127.0.0.1:8080'],
    ['0.0.0.0:8080', 'http://[::1]:8080'],
    ['127.0.0.1:8080', 'http://127.0.0.2:8080'],
    ['constructor:8080', 'http://app:8080'],
  ])('is not seen with a listener on %s and an app at %s', (listen, url) => {
    expect(() => refuseOwnAddress(addresses(listen, url))).not.toThrow();
  });

  it('is refused in a chain, and on the management port', () => {
    const config = addresses('8080', 'http://app:3000', 'http://localhost:9180');
    expect(() => refuseOwnAddress(config)).toThrow(/^chains\[1\]\.upstream: .*management\.listen/);
  });

  it('is found behind a name, while a name that leads elsewhere or nowhere passes', async () => {
    await expect(refuseOwnName(addresses('8080', 'http://alias.test:8080'))).rejects.toThrow(/own address/);
    await expect(refuseOwnName(addresses('8080', 'http://other.test:8080'))).resolves.toBeUndefined();
    await expect(refuseOwnName(addresses('8080', 'http://later.test:8080'))).resolves.toBeUndefined();
  });
});
