import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { ClientTls, Secret, ServerTls } from '../../crds/fields.ts';

const REFRESH_INTERVAL_MS = 1000;
/** A file is briefly missing or empty while it is replaced. */
const MISSES_UNTIL_REMOVED = 3;

class NoValueError extends Error {}

/** Reads secrets, and notices when a file's value changes. No error of its own holds a value. */
export class Secrets {
  readonly #configDirectory: string;
  readonly #mountDirectory: string | undefined;
  readonly #files = new Map<string, Buffer>();
  /** How many refreshes in a row have found a file missing or empty. */
  readonly #misses = new Map<string, number>();
  readonly #listeners = new Set<() => void>();
  readonly #timer = setInterval(() => this.refresh(), REFRESH_INTERVAL_MS).unref();

  /** A `secretKeyRef` is the file `<mountDirectory>/<name>/<key>`. */
  constructor(configDirectory: string, mountDirectory: string | undefined) {
    this.#configDirectory = configDirectory;
    this.#mountDirectory = mountDirectory;
  }

  /** The current value. It stays the same Buffer until it changes, so read it again for each use. */
  read(secret: Secret): Buffer {
    if (secret.env !== undefined) {
      const value = process.env[secret.env];
      if (!value) throw new Error(`the environment variable ${secret.env} is not set, or is empty`);
      return Buffer.from(value);
    }
    const path = this.#pathOf(secret);
    const value = this.#files.get(path) ?? readSecretFile(path);
    this.#files.set(path, value);
    return value;
  }

  /**
   * For a list of which any one will do: a file that is missing or empty counts as removed until it is there,
   * so that retiring a secret cannot stop the next start. Returns what is wrong with each such file.
   * Throws if none can be read.
   */
  allowMissing(list: readonly Secret[]): string[] {
    const missing: [Secret, NoValueError][] = [];
    for (const secret of list) {
      try {
        this.read(secret);
      } catch (error) {
        if (!(error instanceof NoValueError)) throw error;
        missing.push([secret, error]);
      }
    }
    if (missing.length === list.length) throw missing[0][1];
    for (const [secret] of missing) this.#misses.set(this.#pathOf(secret), MISSES_UNTIL_REMOVED);
    return missing.map(([, { message }]) => message);
  }

  /** For a reader that has another to fall back on: a file that cannot be read now counts as removed until it can. */
  allowUnreadable(secret: Secret): void {
    try {
      this.read(secret);
    } catch {
      this.#misses.set(this.#pathOf(secret), MISSES_UNTIL_REMOVED);
    }
  }

  /** Whether its file has stayed missing or empty. `read` still gives the last value, if it had one. */
  isRemoved(secret: Secret): boolean {
    return secret.env === undefined && (this.#misses.get(this.#pathOf(secret)) ?? 0) >= MISSES_UNTIL_REMOVED;
  }

  /** Options for `tls.createServer` and `setSecureContext`. */
  serverTls(tls: ServerTls): { cert: Buffer; key: Buffer; ca?: Buffer | undefined; requestCert: boolean } {
    const ca = tls.clientCa && this.read(tls.clientCa);
    return { cert: this.read(tls.cert), key: this.read(tls.key), ca, requestCert: ca !== undefined };
  }

  /** Options for `tls.connect`. */
  clientTls(tls: ClientTls): { ca?: Buffer; cert?: Buffer; key?: Buffer; servername?: string } {
    return {
      ...(tls.ca && { ca: this.read(tls.ca) }),
      ...(tls.cert && { cert: this.read(tls.cert) }),
      ...(tls.key && { key: this.read(tls.key) }),
      ...(tls.serverName && { servername: tls.serverName }),
    };
  }

  /** Calls back after any secret that has been read gets a new value, is removed or is back. Returns a detacher. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  refresh(): void {
    let changed = false;
    for (const path of new Set([...this.#files.keys(), ...this.#misses.keys()])) {
      const misses = this.#misses.get(path) ?? 0;
      try {
        const value = readSecretFile(path);
        this.#misses.delete(path);
        if (this.#files.get(path)?.equals(value) && misses < MISSES_UNTIL_REMOVED) continue;
        this.#files.set(path, value);
        changed = true;
      } catch (error) {
        // A fault, such as running out of descriptors, says nothing about the file.
        if (!(error instanceof NoValueError)) continue;
        this.#misses.set(path, misses + 1);
        changed ||= misses + 1 === MISSES_UNTIL_REMOVED;
      }
    }
    if (changed) for (const listener of this.#listeners) listener();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #pathOf({ file, secretKeyRef }: Secret): string {
    if (!secretKeyRef) return resolve(this.#configDirectory, file ?? '');
    if (this.#mountDirectory) return join(this.#mountDirectory, secretKeyRef.name, secretKeyRef.key);
    throw new Error(
      `the Secret "${secretKeyRef.name}" exists only in a cluster: use file or env, or put its keys in ` +
        `$WEIR_SECRETS_DIR/${secretKeyRef.name}/`,
    );
  }
}

function readSecretFile(path: string): Buffer {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new (code === 'ENOENT' ? NoValueError : Error)(`cannot read the secret file ${path}: ${code}`);
  }
  let end = bytes.length;
  if (bytes[end - 1] === 0x0a) end -= bytes[end - 2] === 0x0d ? 2 : 1;
  if (end === 0) throw new NoValueError(`the secret file ${path} is empty`);
  return bytes.subarray(0, end);
}
