import { z } from 'zod';
import { type Claims, claimAt, textsOf } from '../shared/tokens/claims.js';

export const allowSchema = z
  .strictObject({
    emails: z
      .array(z.string().regex(/^\S+@[^\s@]+$/, 'is not an email address. A whole domain goes in `domains`'))
      .optional()
      .describe('Verified addresses, in any letter case.'),
    domains: z
      .array(z.string().regex(/^[^\s@*/.][^\s@*/]*$/, 'must be a domain like example.com, without @ or *'))
      .optional()
      .describe('The domain of a verified address. Its subdomains do not count.'),
    groups: z.array(z.string().min(1)).optional().describe('Values of `groupsClaim`, exactly.'),
    groupsClaim: z.string().min(1).default('groups').describe('The claim that holds the groups. It may be nested.'),
  })
  .refine(
    ({ emails, domains, groups }) => emails ?? domains ?? groups,
    'lets nobody in. List emails, domains or groups',
  )
  .describe('Who may enter: anyone who fits one entry. Unless set, everyone with an account at the provider.');

/** `email` is the verified address, if there is one. */
export type Admission = (claims: Claims, email: string | undefined) => boolean;

export function compileAllow(options: z.output<typeof allowSchema> | undefined): Admission {
  if (!options) return () => true;
  const emails = new Set(options.emails?.map(fold));
  const domains = new Set(options.domains?.map(fold));
  const groups = new Set(options.groups);

  return (claims, email) => {
    const address = fold(email ?? '');
    // With a second @, it would depend on the reader which domain is meant.
    const domain = /^[^@]+@([^@]+)$/.exec(address)?.[1];
    if (emails.has(address) || (domain !== undefined && domains.has(domain))) return true;
    return textsOf(claimAt(claims, options.groupsClaim)).some((group) => groups.has(group));
  };
}

/** ASCII only: `toLowerCase` turns the Kelvin sign into a k, which is somebody else's address. */
function fold(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
