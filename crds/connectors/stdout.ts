import { z } from 'zod';
import { envelope } from './client-fields.ts';
import { defineSink } from './traits.ts';

export const stdoutSink = z
  .strictObject({ envelope })
  .describe('Write records to standard output, one a line.');

export const stdoutSinkKind = defineSink(stdoutSink, {});
