// The ways in which a sender proves who it is.
import { createPublicKey, timingSafeEqual, verify } from 'node:crypto';
import { isSameSecret } from '../../base/same-secret.ts';
import { Problem } from '../../codec/problem.ts';
import {
  type HmacScheme,
  type Signed,
  signatureOf,
  signedPieces,
  standardKey,
  standardScheme,
} from '../../net/auth/signatures.ts';
import type { RequestHead } from '../../net/http/route.ts';

const PUBLIC_KEY_PREFIX = 'whpk_';
const PUBLIC_KEY_BYTES = 32;
/** Each costs a pass over the body, and the sender is not known yet. */
const PUBLIC_KEY_SIGNATURES_MAX = 4;
/** As seconds, this is the year 5138; as milliseconds, 1973. */
const MILLISECONDS_FROM = 1e11;

/** Whether the body was sent by someone with this secret. */
export type Check = (body: Buffer, secret: Buffer) => boolean;

export interface Proof {
  check: Check;
  /** The time that the signature covers, if it covers one. */
  signedAtMs?: number | undefined;
}

/** Reads the proof that a request offers. Throws a 401 if the head alone shows that it has none. */
export type Verifier = (head: RequestHead) => Proof;

export function forgery(reason: string): Problem {
  return new Problem(401, reason);
}

export function requiredHeader(head: RequestHead, name: string): string {
  const value = head.header(name);
  if (!value) throw forgery(`the request has no ${name} header`);
  return value;
}

/** In constant time. A signature's length is no secret. */
export function isSameSignature(offered: string, expected: string): boolean {
  return (
    offered.length === expected.length &&
    timingSafeEqual(Buffer.from(offered, 'latin1'), Buffer.from(expected, 'latin1'))
  );
}

/** Finds what follows `prefix` in a list that commas, semicolons or spaces divide. */
function finderOf(prefix: string): (header: string) => string[] {
  const pattern = new RegExp(`(?:^|[,; ])${prefix.replaceAll(/[^\w]/g, '\\$&')}([^,; ]+)`, 'g');
  return (header) => Array.from(header.matchAll(pattern), (match) => match[1]);
}

/** Unix time in seconds or milliseconds, or RFC 3339. */
function timeOf(timestamp: string): number {
  const number = /^\d{1,15}$/.test(timestamp) ? Number(timestamp) : undefined;
  if (number !== undefined) return number >= MILLISECONDS_FROM ? number : number * 1000;
  const timeMs = /^\d{4}-\d\d-\d\dT/.test(timestamp) ? Date.parse(timestamp) : Number.NaN;
  if (Number.isNaN(timeMs)) throw forgery('the signed time is missing or malformed');
  return timeMs;
}

/** Reads the signatures that begin with the scheme's prefix, and what they cover beside the body. */
function readerOf(scheme: HmacScheme) {
  const findSignatures = finderOf(scheme.prefix);
  const findTimes = scheme.timestampPrefix === undefined ? undefined : finderOf(scheme.timestampPrefix);
  return (
    head: RequestHead,
  ): Omit<Signed, 'body'> & { signatures: string[]; signedAtMs: number | undefined } => {
    const header = requiredHeader(head, scheme.header);
    const timestamp = scheme.timestampHeader
      ? requiredHeader(head, scheme.timestampHeader)
      : findTimes && (findTimes(header)[0] ?? '');
    return {
      signatures: findSignatures(header),
      timestamp: timestamp ?? '',
      signedAtMs: timestamp === undefined ? undefined : timeOf(timestamp),
      id: scheme.idHeader ? requiredHeader(head, scheme.idHeader) : '',
    };
  };
}

export function hmacVerifier(scheme: HmacScheme): Verifier {
  const read = readerOf(scheme);
  // Senders differ in the case of hex digits, and in whether they pad base64url.
  const normal = (signature: string): string =>
    scheme.encoding === 'hex'
      ? signature.toLowerCase()
      : scheme.encoding === 'base64url'
        ? signature.replace(/={1,2}$/, '')
        : signature;
  return (head) => {
    const { signatures, timestamp, id, signedAtMs } = read(head);
    return {
      signedAtMs,
      check(body, key) {
        if (signatures.length === 0) return false;
        const expected = signatureOf(scheme, key, signedPieces(scheme, { body, timestamp, id }));
        return signatures.some((offered) => isSameSignature(normal(offered), expected));
      },
    };
  };
}

/** Throws for a secret that Standard Webhooks cannot use. */
export function readStandardSecret(secret: Buffer): { key: Buffer; isPublic: boolean } {
  const isPublic = secret.toString('latin1').startsWith(PUBLIC_KEY_PREFIX);
  const key = standardKey(secret, isPublic ? PUBLIC_KEY_PREFIX : undefined);
  if (isPublic && key.length !== PUBLIC_KEY_BYTES) {
    throw new Error(
      `a ${PUBLIC_KEY_PREFIX} key has ${PUBLIC_KEY_BYTES} bytes, and this one has ${key.length}`,
    );
  }
  return { key, isPublic };
}

function standardFamilyVerifier(family: 'webhook' | 'svix'): Verifier {
  const scheme = standardScheme(family);
  const symmetric = hmacVerifier(scheme);
  const readAsymmetric = readerOf({ ...scheme, prefix: 'v1a,' });
  return (head) => {
    const { check, signedAtMs } = symmetric(head);
    return {
      signedAtMs,
      check(body, secret) {
        const { key, isPublic } = readStandardSecret(secret);
        if (!isPublic) return check(body, key);
        const { signatures, timestamp, id } = readAsymmetric(head);
        const jwk = { kty: 'OKP', crv: 'Ed25519', x: key.toString('base64url') };
        const publicKey = createPublicKey({ key: jwk, format: 'jwk' });
        const signed = Buffer.concat(signedPieces(scheme, { body, timestamp, id }));
        return signatures
          .slice(0, PUBLIC_KEY_SIGNATURES_MAX)
          .some((signature) => verify(null, signed, publicKey, Buffer.from(signature, 'base64')));
      },
    };
  };
}

const STANDARD = standardFamilyVerifier('webhook');
const SVIX = standardFamilyVerifier('svix');

export function isSvix(head: RequestHead): boolean {
  return !head.header('webhook-signature') && head.header('svix-signature') !== undefined;
}

export const standardVerifier: Verifier = (head) => (isSvix(head) ? SVIX : STANDARD)(head);

export function headerTokenVerifier(name: string, prefix: string): Verifier {
  return (head) => {
    const value = requiredHeader(head, name);
    if (value.slice(0, prefix.length).toLowerCase() !== prefix.toLowerCase()) {
      throw forgery(`the ${name} header does not begin with "${prefix}"`);
    }
    return tokenProof(Buffer.from(value.slice(prefix.length), 'latin1'));
  };
}

export function queryTokenVerifier(name: string): Verifier {
  return (head) => {
    // A "+" is left as it is, since base64 secrets are often pasted in.
    const value = new URLSearchParams(head.target.slice(head.path.length).replaceAll('+', '%2B')).get(name);
    if (!value) throw forgery(`the URL has no ${name} parameter`);
    return tokenProof(Buffer.from(value));
  };
}

function tokenProof(offered: Buffer): Proof {
  return { check: (_, secret) => isSameSecret(offered, secret) };
}
