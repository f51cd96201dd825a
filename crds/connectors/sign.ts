import { z } from 'zod';
import { secret } from '../fields.ts';

export const sign = z
  .strictObject({
    scheme: z.enum(['standard', 'stripe', 'github']).describe('Whose headers and formula to use.'),
    secrets: z
      .array(secret)
      .min(1)
      .max(4)
      .describe('Each signs every request, so that one can be replaced. With github, only the first does.'),
  })
  .describe('Sign each attempt afresh, so that the receiver can verify it as a webhook.');
export type SignSpec = z.output<typeof sign>;
