// Fields that several connectors which call out share.
import { z } from 'zod';
import { exactlyOneOf, headerName, SECRET_KINDS, secretFields } from '../fields.ts';

const URL_HELP = 'expected a URL that starts with http:// or https://';
export const httpUrl = z
  .string()
  .max(4096)
  .regex(/^https?:\/\/[^\s/?#]+([/?#]\S*)?$/, { error: URL_HELP, abort: true })
  .refine((url) => URL.canParse(url), 'expected a URL with a valid host and port');

const headerText = z
  .string()
  .max(8192)
  .regex(/^[\t -~]*$/, 'expected printable ASCII on one line');

export const requestHeaders = z
  .array(
    exactlyOneOf(
      z.strictObject({
        name: headerName.describe("The header's name."),
        prefix: headerText.optional().describe('Text to put before the value, such as "Bearer ".'),
        value: headerText.optional().describe("The header's value, when it is no secret."),
        ...secretFields,
      }),
      ['value', ...SECRET_KINDS],
    ),
  )
  .max(32)
  .describe('Headers for every request. They never follow a redirect.');
export type RequestHeaders = z.output<typeof requestHeaders>;

export const envelope = z
  .boolean()
  .default(false)
  .describe('Wrap each value in a JSON object with its topic, key, headers and time of receipt.');

export const compression = z.enum(['none', 'gzip']).default('none').describe('How requests are compressed.');

export const proxy = httpUrl
  .optional()
  .describe(
    'An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.',
  );

const TLS_HELP = 'tls needs a url that starts with https://';

/** Allows `tls` only with an https `url`. `moreRules` are the schema's other rules for the API server. */
export function withHttpsRule<Schema extends z.ZodType<{ url: string; tls?: object | undefined }>>(
  schema: Schema,
  moreRules: { rule: string; message: string }[] = [],
): Schema {
  const tlsRule = { rule: "!has(self.tls) || self.url.startsWith('https:')", message: TLS_HELP };
  return schema
    .refine(({ url, tls }) => !tls || url.startsWith('https:'), { error: TLS_HELP, path: ['tls'] })
    .meta({ 'x-kubernetes-validations': [tlsRule, ...moreRules] });
}
