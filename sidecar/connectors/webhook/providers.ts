// What each provider signs, calls its id, and wants to hear.
import type { EndpointSpec, ProviderName } from '../../../crds/connectors/webhook.ts';
import { isSameSecret } from '../../base/same-secret.ts';
import type { Secrets } from '../../base/secrets.ts';
import { Problem } from '../../codec/problem.ts';
import { GITHUB, STRIPE } from '../../net/auth/signatures.ts';
import { Reply } from '../../net/http/reply.ts';
import type { RequestHead } from '../../net/http/route.ts';
import { jsonField } from './json-field.ts';
import { isForm, twilioVerifier } from './twilio.ts';
import {
  forgery,
  headerTokenVerifier,
  hmacVerifier,
  isSvix,
  queryTokenVerifier,
  readStandardSecret,
  standardVerifier,
  type Verifier,
} from './verify.ts';

const TEXT = { 'content-type': 'text/plain; charset=utf-8' };
const EMPTY = new Reply(200);
const SSL_CHECK_BYTES_MAX = 1024;

export interface Provider {
  verifier: Verifier;
  /** Throws for a secret that the provider cannot have made. */
  checkSecret?(secret: Buffer): void;
  /** A signed time may be any way ahead, as the provider's own library allows. */
  allowsFuture?: boolean;
  /** Where the id is that the provider keeps when it tries again. */
  idHeader?(head: RequestHead): string;
  idField?: string;
  keptHeaders: readonly string[];
  /** In place of Weir's own reply, to an event and to its repeat. */
  reply?: Reply;
  /** Answers a verified request that is no event. */
  handshake?(body: Buffer): Reply | undefined;
  /** For a head that may begin an unsigned check of the endpoint: answers the body, if it is that. */
  unsignedCheck?(head: RequestHead): ((body: Buffer) => Reply | undefined) | undefined;
  /** Answers a GET that is more than a probe. It may throw a Problem. */
  get?(head: RequestHead): Reply | undefined;
}

const slack: Provider = {
  verifier: hmacVerifier({
    header: 'x-slack-signature',
    prefix: 'v0=',
    algorithm: 'sha256',
    encoding: 'hex',
    signed: 'v0:{timestamp}:{body}',
    timestampHeader: 'x-slack-request-timestamp',
  }),
  idField: 'event_id',
  keptHeaders: ['x-slack-retry-num', 'x-slack-retry-reason'],
  // Slack shows the reply to a command to the person who gave it.
  reply: EMPTY,
  handshake: (body) =>
    jsonField(body, 'type') === 'url_verification'
      ? new Reply(200, TEXT, jsonField(body, 'challenge') ?? '')
      : undefined,
  unsignedCheck: (head) => (isForm(head) ? answerSslCheck : undefined),
};

function answerSslCheck(body: Buffer): Reply | undefined {
  const isCheck = body.length <= SSL_CHECK_BYTES_MAX && /(^|&)ssl_check=1(&|$)/.test(body.toString('latin1'));
  return isCheck ? EMPTY : undefined;
}

const gitlabToken = headerTokenVerifier('x-gitlab-token', '');

/** A hook may have a secret token, a signing token or both, and each secret here may be either. */
const gitlabVerifier: Verifier = (head) => {
  if (!head.header('webhook-signature')) return gitlabToken(head);
  const signed = standardVerifier(head);
  const token = head.header('x-gitlab-token') ? gitlabToken(head) : undefined;
  return {
    signedAtMs: signed.signedAtMs,
    check: (body, secret) =>
      token?.check(body, secret) ||
      (/^whsec_[A-Za-z0-9+/]{4,}={0,2}$/.test(secret.toString('latin1')) && signed.check(body, secret)),
  };
};

function meta({ verifyToken }: EndpointSpec, secrets: Secrets): Provider {
  const token = verifyToken as NonNullable<typeof verifyToken>;
  secrets.read(token);
  return {
    verifier: hmacVerifier(GITHUB),
    keptHeaders: [],
    get({ query }) {
      if (!query.has('hub.mode')) return undefined;
      const offered = Buffer.from(query.get('hub.verify_token') ?? '');
      if (query.get('hub.mode') !== 'subscribe') throw new Problem(400, 'expected hub.mode=subscribe');
      if (secrets.isRemoved(token) || !isSameSecret(offered, secrets.read(token))) {
        throw forgery("hub.verify_token is not the endpoint's verifyToken");
      }
      return new Reply(200, TEXT, query.get('hub.challenge') ?? '');
    },
  };
}

const PROVIDERS: Record<ProviderName, (spec: EndpointSpec, secrets: Secrets) => Provider> = {
  github: () => ({
    verifier: hmacVerifier(GITHUB),
    idHeader: () => 'x-github-delivery',
    keptHeaders: [
      'x-github-event',
      'x-github-hook-id',
      'x-github-hook-installation-target-id',
      'x-github-hook-installation-target-type',
    ],
  }),
  stripe: () => ({ verifier: hmacVerifier(STRIPE), allowsFuture: true, idField: 'id', keptHeaders: [] }),
  standard: () => ({
    verifier: standardVerifier,
    checkSecret: readStandardSecret,
    idHeader: (head) => (isSvix(head) ? 'svix-id' : 'webhook-id'),
    keptHeaders: [],
  }),
  slack: () => slack,
  shopify: () => ({
    verifier: hmacVerifier({ ...GITHUB, header: 'x-shopify-hmac-sha256', prefix: '', encoding: 'base64' }),
    idHeader: () => 'x-shopify-webhook-id',
    keptHeaders: [
      'x-shopify-topic',
      'x-shopify-shop-domain',
      'x-shopify-event-id',
      'x-shopify-triggered-at',
      'x-shopify-api-version',
    ],
  }),
  twilio: ({ url }) => ({
    verifier: twilioVerifier(url as string),
    idHeader: () => 'i-twilio-idempotency-token',
    keptHeaders: [],
    reply: new Reply(200, { 'content-type': 'text/xml' }, '<Response/>'),
    get(head) {
      // This is an event, and the answer to a probe would say that it was stored.
      if (!head.header('x-twilio-signature')) return undefined;
      throw new Problem(405, "set the webhook's method to POST in Twilio", { headers: { allow: 'POST' } });
    },
  }),
  gitlab: () => ({
    verifier: gitlabVerifier,
    idHeader: (head) => (head.header('webhook-id') ? 'webhook-id' : 'idempotency-key'),
    keptHeaders: ['x-gitlab-event', 'x-gitlab-event-uuid', 'x-gitlab-webhook-uuid', 'x-gitlab-instance'],
  }),
  meta,
  hmac(spec) {
    const hmac = spec.hmac as NonNullable<typeof spec.hmac>;
    return {
      verifier: hmacVerifier({
        ...hmac,
        header: hmac.header.toLowerCase(),
        timestampHeader: hmac.timestampHeader?.toLowerCase(),
        idHeader: hmac.signed.includes('{id}') ? spec.idHeader?.toLowerCase() : undefined,
      }),
      keptHeaders: [],
    };
  },
  token({ token = {} }) {
    const header = token.header?.toLowerCase() ?? 'authorization';
    const prefix = token.prefix ?? (header === 'authorization' ? 'Bearer ' : '');
    return {
      verifier: token.query ? queryTokenVerifier(token.query) : headerTokenVerifier(header, prefix),
      keptHeaders: [],
    };
  },
};

export function providerOf(spec: EndpointSpec, secrets: Secrets): Provider {
  const provider = PROVIDERS[spec.provider](spec, secrets);
  const idHeader = spec.idHeader?.toLowerCase();
  if (idHeader) return { ...provider, idHeader: () => idHeader, idField: undefined };
  return spec.idField ? { ...provider, idHeader: undefined, idField: spec.idField } : provider;
}
