import { randomUUID } from 'node:crypto';
import type { SignSpec } from '../../../crds/connectors/sign.ts';
import {
  GITHUB,
  STRIPE,
  signatureOf,
  signedPieces,
  standardKey,
  standardScheme,
} from '../../net/auth/signatures.ts';
import type { SinkContext } from '../../sdk/sink.ts';

const SCHEMES = { standard: standardScheme('webhook'), stripe: STRIPE, github: GITHUB };

/** Svix's library would take these, if a record brought them, in place of the ones that Weir signed. */
const SVIX_HEADER = /^svix-(id|timestamp|signature)$/;

type Headers = Record<string, string | string[]>;

/** Gives `headers` with a signature of this attempt. `id` is the record's; a batch gets a new one each time. */
export type Signer = (headers: Headers, body: Buffer, id?: string) => Headers;

/** Throws if no secret is left or one cannot be used, now or at an attempt. Nothing is ever sent unsigned. */
export function signerOf(
  spec: SignSpec | undefined,
  { secrets, logger }: Pick<SinkContext, 'secrets' | 'logger'>,
): Signer {
  if (!spec) return (headers) => headers;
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
  for (const reason of secrets.allowMissing(spec.secrets))
    logger.warn(`requests are signed without one of the secrets: ${reason}`);
  readKeys();
  return (headers, body, recordId = randomUUID()): Headers => {
    // A dot would blur where the id ends in what is signed.
    const id = recordId.replaceAll('.', '_');
    const timestamp = `${Math.floor(Date.now() / 1000)}`;
    const pieces = signedPieces(scheme, { body, timestamp, id });
    const signatures = readKeys().map((key) => scheme.prefix + signatureOf(scheme, key, pieces));
    switch (spec.scheme) {
      case 'standard':
        return {
          ...Object.fromEntries(Object.entries(headers).filter(([name]) => !SVIX_HEADER.test(name))),
          'webhook-id': id,
          'webhook-timestamp': timestamp,
          [scheme.header]: signatures.join(' '),
        };
      case 'stripe':
        return { ...headers, [scheme.header]: `t=${timestamp},${signatures.join(',')}` };
      case 'github':
        return { ...headers, [scheme.header]: signatures[0] };
    }
  };
}
