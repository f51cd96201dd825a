import { z } from 'zod';
import { streamId } from '../aeron.ts';
import { port } from '../fields.ts';
import { contentType } from '../connectors/content-type.ts';

export const aeronSource = z
  .strictObject({
    port: port.describe('The UDP port to listen on.'),
    streamId,
    sessions: z
      .int()
      .min(1)
      .max(256)
      .default(16)
      .describe('The most publications at once; each takes 1 MiB.'),
    contentType,
  })
  .describe('Subscribe to an Aeron stream over UDP.');
export type AeronSourceSpec = z.output<typeof aeronSource>;
