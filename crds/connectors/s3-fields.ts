// How to reach a bucket. The `s3` sink and `log.bucket` share these fields.
import { z } from 'zod';
import { clientTls, secret } from '../fields.ts';
import { httpUrl, proxy } from './client-fields.ts';

/** Spread into an object, and pass that object to `withS3Rules`. */
export const s3Fields = {
  url: z
    .string()
    .max(600)
    .regex(
      /^s3:\/\/[a-z0-9][a-z0-9.-]{1,61}[a-z0-9](\/\.*[A-Za-z0-9_=-][A-Za-z0-9._=-]*)*\/?$/,
      'expected s3://bucket or s3://bucket/prefix, with a prefix of letters, digits, ".", "_", "-", "=" and "/"',
    )
    .describe('The bucket and a prefix within it, as s3://bucket/prefix. The bucket must exist.'),
  endpoint: httpUrl
    .optional()
    .describe("The address of a store other than Amazon's. Requests then name the bucket in their path."),
  region: z
    .string()
    .max(64)
    .regex(/^[a-z0-9]([a-z0-9-]*[a-z0-9])?$/, 'expected a region such as us-east-1')
    .default('us-east-1')
    .describe("The bucket's region."),
  accessKeyId: secret.optional().describe('The id of an access key.'),
  secretAccessKey: secret.optional().describe("That key's secret."),
  sessionToken: secret.optional().describe('The token that goes with a temporary key.'),
  ambientCredentials: z
    .boolean()
    .default(false)
    .describe("In place of a key, use the pod's or the machine's own AWS identity."),
  proxy,
  tls: clientTls.optional().describe('Authorities and a client certificate, for an https endpoint.'),
};
export type S3Connection = z.output<z.ZodObject<typeof s3Fields>>;

const LOGIN_HELP = 'set either accessKeyId with secretAccessKey, or ambientCredentials: true';
const LOGIN_RULE =
  'self.ambientCredentials ? !has(self.accessKeyId) && !has(self.secretAccessKey) && !has(self.sessionToken)' +
  ' : has(self.accessKeyId) && has(self.secretAccessKey)';
const TLS_HELP = 'tls needs an endpoint that starts with https://';
const TLS_RULE = "!has(self.tls) || !has(self.endpoint) || self.endpoint.startsWith('https:')";

function hasOneLogin(spec: S3Connection): boolean {
  return spec.ambientCredentials
    ? !spec.accessKeyId && !spec.secretAccessKey && !spec.sessionToken
    : Boolean(spec.accessKeyId && spec.secretAccessKey);
}

/** Adds the rules between the fields, both in `weir check` and at the API server. */
export function withS3Rules<Schema extends z.ZodType<S3Connection>>(schema: Schema): Schema {
  return schema
    .refine(hasOneLogin, LOGIN_HELP)
    .refine(({ tls, endpoint }) => !tls || !endpoint || endpoint.startsWith('https:'), {
      error: TLS_HELP,
      path: ['tls'],
    })
    .meta({
      'x-kubernetes-validations': [
        { rule: LOGIN_RULE, message: LOGIN_HELP },
        { rule: TLS_RULE, message: TLS_HELP },
      ],
    });
}

/** The prefix is empty, or ends with a slash. */
export function parseS3Url(url: string): { bucket: string; prefix: string } {
  const [bucket = '', ...folders] = url.slice('s3://'.length).split('/').filter(Boolean);
  return { bucket, prefix: folders.map((folder) => `${folder}/`).join('') };
}
