// Webhook signatures by HMAC: what a scheme signs and where it puts it, for the source and the sink alike.
import { createHmac } from 'node:crypto';

export interface HmacScheme {
  /** Header names are in lower case. */
  header: string;
  /** Comes before each signature in that header. */
  prefix: string;
  algorithm: 'sha1' | 'sha256' | 'sha512';
  encoding: 'hex' | 'base64' | 'base64url';
  /** Text with {body}, {timestamp} and {id}. */
  signed: string;
  timestampHeader?: string | undefined;
  /** Comes before the time, where that shares the signature's header. */
  timestampPrefix?: string | undefined;
  idHeader?: string | undefined;
}

export interface Signed {
  body: Buffer;
  /** As they stand in their headers. */
  timestamp: string;
  id: string;
}

export const GITHUB: HmacScheme = {
  header: 'x-hub-signature-256',
  prefix: 'sha256=',
  algorithm: 'sha256',
  encoding: 'hex',
  signed: '{body}',
};

export const STRIPE: HmacScheme = {
  header: 'stripe-signature',
  prefix: 'v1=',
  algorithm: 'sha256',
  encoding: 'hex',
  signed: '{timestamp}.{body}',
  timestampPrefix: 't=',
};

/** Standard Webhooks. Svix names the same headers `svix-*`. */
export function standardScheme(family: 'webhook' | 'svix'): HmacScheme {
  return {
    header: `${family}-signature`,
    prefix: 'v1,',
    algorithm: 'sha256',
    encoding: 'base64',
    signed: '{id}.{timestamp}.{body}',
    timestampHeader: `${family}-timestamp`,
    idHeader: `${family}-id`,
  };
}

/** The key in a Standard Webhooks secret. Stripe's secrets begin alike, but there the whole text is the key. */
export function standardKey(secret: Buffer, prefix = 'whsec_'): Buffer {
  const text = secret.toString('latin1');
  const encoded = text.startsWith(prefix) ? text.slice(prefix.length) : text;
  if (!/^[A-Za-z0-9+/]{4,}={0,2}$/.test(encoded)) {
    throw new Error(
      'a Standard Webhooks secret is whsec_ and then base64: make one with `echo whsec_$(openssl rand -base64 32)`',
    );
  }
  return Buffer.from(encoded, 'base64');
}

/** The bytes that are signed, in pieces, so that the body is not copied. */
export function signedPieces(scheme: HmacScheme, { body, timestamp, id }: Signed): Buffer[] {
  return scheme.signed
    .split(/(\{(?:body|timestamp|id)\})/)
    .filter(Boolean)
    .map((part) => {
      if (part === '{body}') return body;
      if (part === '{timestamp}') return Buffer.from(timestamp, 'latin1');
      return part === '{id}' ? Buffer.from(id, 'latin1') : Buffer.from(part);
    });
}

export function signatureOf(
  { algorithm, encoding }: Pick<HmacScheme, 'algorithm' | 'encoding'>,
  key: Buffer,
  pieces: readonly Buffer[],
): string {
  const hmac = createHmac(algorithm, key);
  for (const piece of pieces) hmac.update(piece);
  return hmac.digest(encoding);
}
