import { z } from 'zod';
import { envelope } from './client-fields.ts';
import { defineSink } from './traits.ts';

export const fileSink = z
  .strictObject({
    path: z.string().min(1).max(4096).describe('The file. A relative path is under the data directory.'),
    envelope,
  })
  .describe('Append records to a file, one a line.');

export const fileSinkKind = defineSink(fileSink, { outputPath: ({ path }) => path });
