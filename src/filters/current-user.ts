import { z } from 'zod';
import { json, problem } from '../http/reply.js';
import type { FilterDefinition } from './shared/chain.js';
import { describeUser } from './shared/envelopes.js';
import { challenge } from './shared/refusals.js';
import { ownPathSchema } from './shared/urls.js';

const schema = z
  .strictObject({ url: ownPathSchema.default('/me').describe('Where to ask. The rules do not apply to it.') })
  .describe('Tells a front end who is signed in: `name`, `roles` and `authorities`, or a 401.');

export const currentUser: FilterDefinition<z.output<typeof schema>> = {
  name: 'currentUser',
  schema,
  create({ url }, chain) {
    chain.ownPaths.add(url);
    return (visit) => {
      if (visit.ownPath !== url) return undefined;
      if (!visit.isRead) return problem(405, 'method_not_allowed', 'Ask with GET.', { Allow: 'GET, HEAD' });
      if (visit.doubt) throw visit.doubt;
      if (visit.identity) return json(200, describeUser(visit.identity));
      return challenge(visit, chain, 401, 'authentication_required', 'Nobody is signed in.');
    };
  },
};
