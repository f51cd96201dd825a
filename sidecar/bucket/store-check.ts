// Tries at start all that the log will ask of the store. Ownership rests on conditional writes, and some
// stores answer 200 to one whose condition is false.
import { randomId } from '../log/runs.ts';
import { type ObjectStore, StoreError } from './object-store.ts';
import type { Requests } from './requests.ts';

/** For how long a store that does not answer, or is overloaded, is tried. */
const RETRY_MS_MAX = 20_000;
const STALE_AFTER_MS = 3_600_000;
const TRANSIENT_STATUSES = new Set([408, 409, 429, 500, 502, 503, 504]);
const LOGIN_CODES = new Set([
  'InvalidAccessKeyId',
  'SignatureDoesNotMatch',
  'InvalidToken',
  'ExpiredToken',
  'InvalidTokenId',
]);
const REGION_CODES = new Set(['PermanentRedirect', 'AuthorizationHeaderMalformed', 'InvalidRegion']);

type Permission = 's3:ListBucket' | 's3:PutObject' | 's3:GetObject' | 's3:DeleteObject';

function isTransient({ status, code }: StoreError): boolean {
  return status === undefined ? code !== 'CredentialsProviderError' : TRANSIENT_STATUSES.has(status);
}

function explain({ status, code = '', message }: StoreError, permission: Permission): string {
  if (code === 'NoSuchBucket') return `the bucket does not exist: create it, or correct the url (${message})`;
  if (LOGIN_CODES.has(code) || status === 401)
    return `the store does not accept the keys: check accessKeyId and secretAccessKey (${message})`;
  if (code === 'CredentialsProviderError') return `no credentials were found (${message})`;
  if (REGION_CODES.has(code)) return `the bucket is in another region: set region (${message})`;
  if (status === 403) return `the keys lack the permission ${permission} (${message})`;
  if (status === 501) return `the store does not support conditional writes, which Weir needs (${message})`;
  return status === undefined ? `the store cannot be reached (${message})` : message;
}

/** Retries a transient error for a while. Otherwise it rejects with the cause in plain words. */
export function askStore<Result>(
  requests: Requests,
  permission: Permission,
  attempt: (store: ObjectStore) => Promise<Result>,
): Promise<Result> {
  const { clock } = requests.bucket;
  const deadlineMs = clock.now() + RETRY_MS_MAX;
  return requests.retry((store) =>
    attempt(store).catch((error: unknown) => {
      if (!(error instanceof StoreError) || (isTransient(error) && clock.now() < deadlineMs)) throw error;
      throw new Error(explain(error, permission));
    }),
  );
}

/** Rejects with the reason. `useScratch` may write a key of its own, which is then deleted. */
export async function checkStore(
  requests: Requests,
  ordinal: number,
  useScratch: (key: string) => Promise<void>,
): Promise<void> {
  const { now } = requests.bucket;
  const prefix = `${ordinal}/check/`;
  const key = prefix + randomId();
  const scratchKey = `${key}-scratch`;
  const write = (text: string, condition: Parameters<ObjectStore['put']>[2]): Promise<unknown> =>
    askStore(requests, 's3:PutObject', (store) => store.put(key, Buffer.from(text), condition));
  // A write whose answer was lost is repeated and then refused, so only a read tells what the store did.
  const read = async (): Promise<{ text: string; etag: string }> => {
    const object = await askStore(requests, 's3:GetObject', (store) => store.get(key));
    if (typeof object !== 'object')
      throw new Error('the store does not return an object that it has just taken');
    return { text: object.bytes.toString(), etag: object.etag };
  };
  const unsafe = (what: string): Error =>
    new Error(`the store ignores conditional writes, so two replicas could own one log: ${what}`);

  const earlier = await askStore(requests, 's3:ListBucket', (store) => store.list(prefix, '', 100));
  const unused = earlier
    .filter(({ modifiedAtMs }) => modifiedAtMs < now() - STALE_AFTER_MS)
    .map((each) => each.key);
  const remove = (): Promise<unknown> =>
    Promise.all(
      [key, scratchKey, ...unused].map((each) =>
        askStore(requests, 's3:DeleteObject', (store) => store.delete(each)),
      ),
    );
  await write('first', { ifAbsent: true });
  try {
    await Promise.all([write('second', { ifAbsent: true }), useScratch(scratchKey)]);
    const first = await read();
    if (first.text !== 'first') throw unsafe('it replaced an object in spite of If-None-Match');
    await write('third', { ifEtag: first.etag });
    await write('fourth', { ifEtag: first.etag });
    const [{ text }, listed] = await Promise.all([
      read(),
      askStore(requests, 's3:ListBucket', (store) => store.list(prefix, key.slice(0, -1), 1)),
    ]);
    if (text === 'fourth') throw unsafe('it replaced an object in spite of an If-Match that was out of date');
    if (text !== 'third') throw new Error('the store refuses a write whose If-Match is right');
    if (listed[0]?.key !== key) throw new Error('the store does not list a new object at once, and in order');
  } catch (error) {
    await remove().catch(() => {});
    throw error;
  }
  await remove();
}
