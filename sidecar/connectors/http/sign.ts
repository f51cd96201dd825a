import { randomUUID } from 'node:crypto';
import type { SignSpec } from '../../../crds/connectors/sign.ts';
import type { Secrets } from '../../base/secrets.ts';
import {
  GITHUB,
  STRIPE,
  signatureOf,
  signedPieces,
  standardKey,
  standardScheme,
} from '../../net/auth/signatures.ts';

const SCHEMES = { standard: standardScheme('webhook'), stripe: STRIPE, github: GITHUB };

/** The headers that sign one attempt. `id` is the record's; a batch has none, and gets a new one each time. */
export type Signer = (body: Buffer, id?: string) => Record<string, string>;

/** Throws if a secret cannot be read or used, now or at an attempt. Nothing is ever sent unsigned. */
export function signerOf(spec: SignSpec | undefined, secrets: Secrets): Signer | undefined {
  if (!spec) return undefined;
  const scheme = SCHEMES[spec.scheme];
  const readKeys = (): Buffer[] => {
    const values = spec.secrets
      .filter((secret) => !secrets.isRemoved(secret))
      .map((secret) => secrets.read(secret));
    if (values.length === 0) throw new Error('every secret of `sign` has been removed');
    if (spec.scheme === 'standard') return values.map((value) => standardKey(value));
    // GitHub's header has room for one signature.
    return spec.scheme === 'github' ? values.slice(0, 1) : values;
  };
  readKeys();
  return (body, recordId = randomUUID()): Record<string, string> => {
    // A dot would blur where the id ends in what is signed.
    const id = recordId.replaceAll('.', '_');
    const timestamp = `${Math.floor(Date.now() / 1000)}`;
    const pieces = signedPieces(scheme, { body, timestamp, id });
    const signatures = readKeys().map((key) => scheme.prefix + signatureOf(scheme, key, pieces));
    switch (spec.scheme) {
      case 'standard':
        return { 'webhook-id': id, 'webhook-timestamp': timestamp, [scheme.header]: signatures.join(' ') };
      case 'stripe':
        return { [scheme.header]: `t=${timestamp},${signatures.join(',')}` };
      case 'github':
        return { [scheme.header]: signatures[0] };
    }
  };
}
