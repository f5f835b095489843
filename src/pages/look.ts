import { z } from 'zod';

export const lookSchema = z.strictObject({
  title: z.string().min(1).default('Sign in').describe('The heading of the login page, and the name of its tab.'),
  logo: z.string().optional().describe('A picture.'),
  stylesheet: z.string().optional().describe('A stylesheet.'),
});

export type Look = z.output<typeof lookSchema>;
