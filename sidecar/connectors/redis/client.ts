// Opens one connection to one server.
import { isIP } from 'node:net';
import { Redis } from 'ioredis';

export interface Address {
  host: string;
  port: number;
}

export interface ClientOptions {
  username: string | undefined;
  password: string | undefined;
  /** Options for `tls.connect`; undefined for a plain connection. */
  tls: object | undefined;
  timeoutMs: number;
}

const CONNECT_MS_MAX = 10_000;

/**
 * The library's own reconnection is off, and so are its Sentinel and Cluster clients: they would repeat a
 * read whose first reply was lost, and hide that entries were left pending.
 */
export function newClient(
  { host, port }: Address,
  { username, password, tls, timeoutMs }: ClientOptions,
): Redis {
  return new Redis({
    host,
    port,
    username,
    password,
    tls: tls && { servername: isIP(host) ? undefined : host, ...tls },
    protocol: 2,
    lazyConnect: true,
    retryStrategy: null,
    enableReadyCheck: false,
    enableOfflineQueue: false,
    disableClientInfo: true,
    connectTimeout: Math.min(timeoutMs, CONNECT_MS_MAX),
    commandTimeout: timeoutMs,
    disconnectTimeout: 0,
  });
}

/** Rejects with the cause, which `connect` alone would not give. */
export async function connect(client: Redis): Promise<void> {
  await Promise.race([new Promise((_, reject) => client.on('error', reject)), client.connect()]);
}

export function addressText({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** A new error: the library's carries the command, which may be AUTH with the password. */
export function describeError(address: Address, error: unknown): Error {
  const { message, code } = error as NodeJS.ErrnoException;
  return new Error(
    `${addressText(address)}: ${message.replace(/, with args beginning with.*/s, '').trim() || code}`,
  );
}
