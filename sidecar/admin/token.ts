// The credential for admin calls that change something.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { Secret } from '../../crds/fields.ts';
import { isSameSecret } from '../base/same-secret.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import type { Secrets } from '../base/secrets.ts';

const FORMAT: Format = { magic: 'WTOK', version: 1 };

/** The token that a sidecar made for itself, for a command on the same machine. */
export function readAdminToken(dataDirectory: string): string | undefined {
  const file = readStateFile(join(dataDirectory, 'admin-token'), FORMAT);
  return file.state === 'whole' ? file.payload.toString() : undefined;
}

/** The token that the environment gives, which in a cluster all replicas share. */
export function givenAdminSecret(): Secret | undefined {
  const file = process.env.WEIR_ADMIN_TOKEN_FILE;
  return process.env.WEIR_ADMIN_TOKEN ? { env: 'WEIR_ADMIN_TOKEN' } : file ? { file } : undefined;
}

/** Returns the check for an Authorization header. */
export async function openAdminToken(
  dataDirectory: string,
  secrets: Secrets,
): Promise<(authorization: string | undefined) => boolean> {
  const given = givenAdminSecret();
  let own = given ? '' : readAdminToken(dataDirectory);
  if (own === undefined) {
    own = randomBytes(24).toString('base64url');
    // On a full disk nobody learns this token, and the next start tries again.
    await writeStateFile(join(dataDirectory, 'admin-token'), FORMAT, Buffer.from(own)).catch(() => {});
  }
  return (authorization) => {
    const offered = /^Bearer +(.+)$/i.exec(authorization ?? '')?.[1];
    return offered !== undefined && isSameSecret(offered, given ? secrets.read(given) : own);
  };
}
