// Signs requests as providers do, with their own libraries.
import { sign } from '@octokit/webhooks-methods';
import { Webhook } from 'standardwebhooks';

export const SECRET = 'whsec_d2Vpci10ZXN0LXNlY3JldC0wMTIzNDU2Nzg5';
export const OTHER_SECRET = 'whsec_YW5vdGhlci1zZWNyZXQtOTg3NjU0MzIxMA==';
export const SECRETS_ENV = { SECRET, OTHER_SECRET };

export interface Hook {
  body: string | Buffer;
  headers: Record<string, string>;
  query?: string;
}

export async function githubHook(id: string, body: string, secret = SECRET): Promise<Hook> {
  const headers = { 'x-github-delivery': id, 'x-github-event': 'push' };
  return { body, headers: { ...headers, 'x-hub-signature-256': await sign(secret, body) } };
}

export function standardHook(id: string, body: string, secret = SECRET, atMs = Date.now()): Hook {
  const headers = { 'webhook-id': id, 'webhook-timestamp': `${Math.floor(atMs / 1000)}` };
  return {
    body,
    headers: { ...headers, 'webhook-signature': new Webhook(secret).sign(id, new Date(atMs), body) },
  };
}

export async function postHook(url: string, { body, headers, query = '' }: Hook) {
  const response = await fetch(url + query, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body,
  });
  return { status: response.status, text: await response.text(), type: response.headers.get('content-type') };
}

/** A source with one endpoint, at `/github`. */
export function githubSource(port: number, fields: object = {}) {
  const endpoint = { name: 'github', provider: 'github', secrets: [{ env: 'SECRET' }], ...fields };
  return { name: 'hooks', webhook: { port, endpoints: [endpoint] } };
}
