// What a connector gives the contract suite: sources/<kind>.ts exports a `SourceFixture` as its default, and
// sinks/<kind>.ts a `SinkFixture`. The suite finds its records by a marker, so they may be wrapped in any way.
import { randomBytes } from 'node:crypto';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Scope, scratchDirectory, type Weir } from '../../support/weir.ts';

/**
 * Makes the other side stop taking the old secret, on open connections too. Gives the function that hands
 * Weir the new one. A kind needs it if its schema has a secret, or it takes tokens.
 */
type ChangeSecret = () => (() => void) | Promise<() => void>;

export interface SourceUnderTest {
  /** The source's fields, but for `name` and `ack`. */
  spec: object;
  /**
   * Offers these JSON objects, once. Resolves when they are acknowledged, or committed in the broker, and
   * rejects if they are refused or the connection breaks.
   */
  send(values: string[]): Promise<unknown>;
  /** For a protocol with no acknowledgements, whose `send` resolves once it has written. */
  neverAcknowledges?: boolean;
  changeSecret?: ChangeSecret;
}

export interface SinkUnderTest {
  /** The sink's fields, but for `name`. */
  spec: object;
  /** All that the destination holds, as text. A record that it holds twice is there twice. */
  stored(): string | Promise<string>;
  /** Makes every send fail soon. */
  fail(): unknown;
  /** Ends the failure. Without it, a restart of Weir does. */
  recover?(): unknown;
  /** For a sink that takes no plain JSON: the request to an http source that makes a record of `value`. */
  request?(value: string): { path: string; body: string };
  changeSecret?: ChangeSecret;
}

/** `weir` has not been started yet. */
export type SourceFixture = (scope: Scope, weir: Weir) => SourceUnderTest | Promise<SourceUnderTest>;
export type SinkFixture = (scope: Scope, weir: Weir) => SinkUnderTest | Promise<SinkUnderTest>;

/** Every value of a `secretFile` starts with it, so that the suite can tell if one is shown. */
export const SECRET_MARKER = 'c0ffee';

/** `ref` goes in the spec, and the other side uses `value`. `change` is a `changeSecret`. */
export function secretFile(scope: Scope, make = () => SECRET_MARKER + randomBytes(13).toString('hex')) {
  const file = join(scratchDirectory(scope), 'secret');
  const write = () => {
    writeFileSync(`${file}.new`, secret.value);
    renameSync(`${file}.new`, file);
  };
  const secret = { ref: { file }, value: make(), change: () => ((secret.value = make()), write) };
  write();
  return secret;
}

/** Posts JSON, and rejects unless it is taken. */
export async function post(url: string, body: string, headers: Record<string, string> = {}) {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body,
  });
  const text = await response.text();
  if (!response.ok) throw new Error(`${response.status}: ${text}`);
}
