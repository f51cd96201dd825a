import { z } from 'zod';
import { DEAD_TOPIC, duration, headerName, name, port, secret, serverTls, size, topic } from '../fields.ts';
import { toBytes } from '../units.ts';
import { httpUrl } from './client-fields.ts';
import { httpSource } from './http.ts';
import { defineSource } from './traits.ts';

const provider = z.enum([
  'github',
  'stripe',
  'standard',
  'slack',
  'shopify',
  'twilio',
  'gitlab',
  'meta',
  'hmac',
  'token',
]);
export type ProviderName = z.output<typeof provider>;

/** A little less than each provider waits for a reply. */
const REPLY_MS: Partial<Record<ProviderName, number>> = { slack: 2500, shopify: 4000 };
const USUAL_REPLY_MS = 8000;
const BODY_SIZE_MAX = '256Mi';
/** These carry a credential whatever the provider. */
const SECRET_HEADERS = ['authorization', 'cookie', 'proxy-authorization', 'x-gitlab-token'];

const prefix = z.string().max(64);

const hmac = z
  .strictObject({
    header: headerName.describe('The header that holds the signature.'),
    prefix: prefix.default('').describe('What comes before each signature in that header, such as sha256=.'),
    algorithm: z.enum(['sha1', 'sha256', 'sha512']).default('sha256').describe('The hash function.'),
    encoding: z.enum(['hex', 'base64', 'base64url']).default('hex').describe('How the signature is written.'),
    signed: z
      .string()
      .max(256)
      .default('{body}')
      .describe('What is signed: text with {body}, and perhaps {timestamp} and {id}.'),
    timestampHeader: headerName.optional().describe('The header that holds {timestamp}.'),
    timestampPrefix: prefix
      .min(1)
      .optional()
      .describe("What comes before {timestamp} in the signature's own header, such as t=."),
  })
  .superRefine(({ signed, timestampHeader, timestampPrefix }, context) => {
    const refuse = (message: string): void => context.addIssue({ code: 'custom', path: ['signed'], message });
    const unknown = signed.match(/\{[^{}]*\}/g)?.find((part) => !/^\{(body|timestamp|id)\}$/.test(part));
    const places = [timestampHeader, timestampPrefix].filter((place) => place !== undefined).length;
    if (unknown) refuse(`${unknown} is not one of {body}, {timestamp} and {id}`);
    else if (!signed.includes('{body}')) refuse('must hold {body}, or anyone could change the body');
    else if (signed.includes('{timestamp}') && places !== 1) {
      refuse('{timestamp} needs one of timestampHeader and timestampPrefix');
    } else if (!signed.includes('{timestamp}') && places > 0) {
      refuse('must hold {timestamp}, since a time that is not signed proves nothing');
    }
  })
  .describe('How the sender signs, for provider: hmac.');

const token = z
  .strictObject({
    header: headerName.optional().describe('The header that holds the secret. Default: Authorization.'),
    prefix: prefix
      .optional()
      .describe('What comes before the secret. Default: "Bearer " in Authorization, else nothing.'),
    query: z
      .string()
      .min(1)
      .max(64)
      .optional()
      .describe('Take the secret from this query parameter, for a sender that can set no header.'),
  })
  .refine(({ header, prefix, query }) => !query || (header ?? prefix) === undefined, {
    error: 'set query, or header and prefix, but not both',
    path: ['query'],
  })
  .describe('Where the sender puts the secret, for provider: token.');

/** Fields that belong to one provider, and whether it must have them. */
const OWN_FIELDS = [
  { field: 'hmac', owner: 'hmac', needed: true },
  { field: 'token', owner: 'token', needed: false },
  { field: 'url', owner: 'twilio', needed: true },
  { field: 'verifyToken', owner: 'meta', needed: true },
] as const;

const endpoint = z
  .strictObject({
    name: name.describe('Served at /<name>.'),
    topic: topic.optional().describe("The topic that it writes to. Default: the endpoint's name."),
    provider: provider.describe('Whose signatures, handshake and replies to use.'),
    secrets: z.array(secret).min(1).max(4).describe('The signing secrets. Any one may match.'),
    tolerance: duration.default('5m').describe('How far a signed time may be from now.'),
    dedupeWindow: duration
      .default('24h')
      .describe('How long each replica remembers an id, to drop repeats. 0s switches that off.'),
    idHeader: headerName.optional().describe("The header with the event's id. Default: the provider's."),
    idField: z
      .string()
      .min(1)
      .max(256)
      .optional()
      .describe("The field of a JSON body with the event's id, such as data.id. Default: the provider's."),
    keepHeaders: z
      .array(headerName)
      .max(32)
      .optional()
      .describe("Headers to store with each record, beside the provider's id and event headers."),
    url: httpUrl.optional().describe('For twilio: the public URL of this endpoint, which Twilio signs.'),
    verifyToken: secret.optional().describe("For meta: the verify token of the subscription's handshake."),
    hmac: hmac.optional(),
    token: token.optional(),
  })
  .superRefine((spec, context) => {
    const refuse = (message: string, ...path: (string | number)[]): void =>
      context.addIssue({ code: 'custom', path, message });
    for (const { field, owner, needed } of OWN_FIELDS) {
      if (spec[field] && spec.provider !== owner) refuse(`is only for provider: ${owner}`, field);
      if (!spec[field] && spec.provider === owner && needed) refuse(`${owner} needs ${field}`, 'provider');
    }
    if (spec.topic === DEAD_TOPIC) refuse(`${DEAD_TOPIC} is kept for dead letters`, 'topic');
    if (spec.idHeader && spec.idField) refuse('set idHeader or idField, but not both', 'idField');
    if (spec.hmac?.signed.includes('{id}') && !spec.idHeader) refuse('{id} needs idHeader', 'hmac', 'signed');
    const isSecret = (header: string | undefined): boolean =>
      header !== undefined &&
      [...SECRET_HEADERS, spec.token?.header?.toLowerCase()].includes(header.toLowerCase());
    if (isSecret(spec.idHeader)) refuse('holds a secret, which is never stored', 'idHeader');
    for (const [index, header] of spec.keepHeaders?.entries() ?? []) {
      if (isSecret(header)) refuse('holds a secret, which is never stored', 'keepHeaders', index);
    }
  })
  .meta({
    'x-kubernetes-validations': OWN_FIELDS.map(({ field, owner, needed }) => ({
      rule: needed
        ? `has(self.${field}) == (self.provider == '${owner}')`
        : `!has(self.${field}) || self.provider == '${owner}'`,
      message: `${field} is ${needed ? 'needed by, and ' : ''}only for provider: ${owner}`,
    })),
  });
export type EndpointSpec = z.output<typeof endpoint>;

export const webhookSource = z
  .strictObject({
    port: port.default(4438).describe('The TCP port to listen on. It serves the endpoints and nothing else.'),
    endpoints: z.array(endpoint).min(1).max(64).describe('One for each URL that a provider is given.'),
    bodyBytes: size
      .optional()
      .describe(
        'The largest body. Default: 25Mi, or limits.recordBytes or limits.requestBytes if one is set below its default.',
      ),
    tls: serverTls.optional(),
    readTimeout: httpSource.shape.readTimeout,
    idleTimeout: httpSource.shape.idleTimeout,
    maxConnectionAge: httpSource.shape.maxConnectionAge,
  })
  .superRefine(({ endpoints, bodyBytes }, context) => {
    for (const [index, { name }] of endpoints.entries()) {
      if (endpoints.findIndex((other) => other.name === name) === index) continue;
      const message = `another endpoint is already served at /${name}`;
      context.addIssue({ code: 'custom', path: ['endpoints', index, 'name'], message });
    }
    if (
      bodyBytes !== undefined &&
      !(toBytes(bodyBytes) >= 1 && toBytes(bodyBytes) <= toBytes(BODY_SIZE_MAX))
    ) {
      const message = `expected a size from 1 to ${BODY_SIZE_MAX}`;
      context.addIssue({ code: 'custom', path: ['bodyBytes'], message });
    }
  })
  .describe("Take providers' webhooks: verify each, drop repeats, and store the body whole.");
export type WebhookSourceSpec = z.output<typeof webhookSource>;

export const webhookSourceKind = defineSource(webhookSource, {
  listensOn: 'TCP',
  callerWaits: true,
  namesTopics: true,
  speaks: 'http',
  defaultTopics: ({ endpoints }: WebhookSourceSpec) => endpoints.map((each) => each.topic ?? each.name),
  callerWaitsMs: ({ endpoints }: WebhookSourceSpec) =>
    Math.min(...endpoints.map((each) => REPLY_MS[each.provider] ?? USUAL_REPLY_MS)),
});
