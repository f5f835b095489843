import { hash } from 'node:crypto';

/**
 * Signs a request in by its X-Api-Key header. The file holds only the keys' SHA-256 digests.
 *
 * @type {import('postern').FilterModule<{ keys: { name: string, sha256: string, roles?: string[] }[] }>}
 */
export default function apiKeys({ keys }) {
  if (!Array.isArray(keys)) throw new Error('options.keys must be a list of { name, sha256, roles }');
  const owners = new Map(keys.map(({ sha256, name, roles }) => [sha256, { name, roles }]));

  return (exchange) => {
    const key = exchange.header('X-Api-Key');
    if (key === undefined) return;
    const owner = owners.get(hash('sha256', key));
    if (!owner) return { status: 401, problem: { code: 'unknown_api_key', detail: 'This API key is not known.' } };
    exchange.authenticate(owner);
  };
}
