import { z } from 'zod';

/** For sources whose protocol carries bare bytes. */
export const contentType = z
  .string()
  .max(256)
  .regex(/^[A-Za-z0-9.+_-]+\/[A-Za-z0-9.+_-]+(;[ -~]*)?$/, 'expected a media type such as application/json')
  .optional()
  .describe("The records' content type. Default: JSON, text or binary, as each record's bytes show.");
