// Twilio signs the URL that it called, and a form's fields in order. Any other body is named by its hash in that URL.
import { hash } from 'node:crypto';
import { signatureOf } from '../../net/auth/signatures.ts';
import type { RequestHead } from '../../net/http/route.ts';
import { isSameSignature, requiredHeader, type Verifier } from './verify.ts';

/** A form is parsed and sorted before its sender is known. Twilio's own have a few kilobytes. */
const FORM_BYTES_MAX = 256 * 1024;
const SETTINGS_HEADER = 'x-twilio-webhooks-signature-settings';

export function isForm(head: RequestHead): boolean {
  return /^application\/x-www-form-urlencoded\s*(;|$)/i.test(head.header('content-type') ?? '');
}

/** Twilio signs some requests with the port in the URL, and some without. */
function spellingsOf(publicUrl: string): string[] {
  const { protocol, hostname, port, pathname } = new URL(publicUrl);
  const usualPort = protocol === 'https:' ? 443 : 80;
  return [hostname, `${hostname}:${port || usualPort}`].map((host) => `${protocol}//${host}${pathname}`);
}

function sortedFields(body: Buffer): string {
  const fields = Map.groupBy(new URLSearchParams(`?${body.toString()}`), ([name]) => name);
  return [...fields.keys()]
    .sort()
    .flatMap((name) => [...new Set(fields.get(name)?.map(([, value]) => name + value))].sort())
    .join('');
}

/** What follows the URL in the signed text, or undefined for a body that the signature would not cover. */
function signedBody(head: RequestHead, body: Buffer): string | undefined {
  const digest = head.query.get('bodySHA256');
  if (digest !== null) return digest.toLowerCase() === hash('sha256', body) ? '' : undefined;
  if (body.length === 0) return '';
  return isForm(head) && body.length <= FORM_BYTES_MAX ? sortedFields(body) : undefined;
}

export function twilioVerifier(publicUrl: string): Verifier {
  const urls = spellingsOf(publicUrl);
  return (head) => {
    const offered = requiredHeader(head, 'x-twilio-signature');
    const algorithm = /algorithm=HMAC_SHA256/i.test(head.header(SETTINGS_HEADER) ?? '') ? 'sha256' : 'sha1';
    const query = head.target.slice(head.path.length);
    return {
      check(body, key) {
        const fields = signedBody(head, body);
        if (fields === undefined) return false;
        return urls.some((url) => {
          const signed = [Buffer.from(url + query, 'latin1'), Buffer.from(fields)];
          return isSameSignature(offered, signatureOf({ algorithm, encoding: 'base64' }, key, signed));
        });
      },
    };
  };
}
