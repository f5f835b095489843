// Rewrites the tables of docs/configuration.md from the built schemas. Run it as `npm run reference`.
import { readFileSync, writeFileSync } from 'node:fs';
import { withReference } from '../dist/config/reference.js';
import { configSchema } from '../dist/gateway/schema.js';

const page = new URL('../docs/configuration.md', import.meta.url);
writeFileSync(page, withReference(readFileSync(page, 'utf8'), configSchema));
