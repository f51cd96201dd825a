import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import type { PutObjectCommandInput } from '@aws-sdk/client-s3';
import { noteGarbage } from '../base/gc.ts';
import { type S3, statusOf } from '../net/s3/client.ts';
import {
  type ListedObject,
  type ObjectStore,
  type PutCondition,
  StoreError,
  type StoredObject,
} from './object-store.ts';

/** A request may take this long, and longer by its bytes. Then another attempt is likelier to succeed. */
const TIMEOUT_MS = 6000;
const BYTES_PER_MS_MIN = 256;

export class S3Store implements ObjectStore {
  readonly counts = { put: 0, get: 0, list: 0, delete: 0 };
  failures = 0;
  readonly #s3: S3;
  #checksum: 'md5' | 'crc32' = 'md5';

  constructor(s3: S3) {
    this.#s3 = s3;
  }

  /** Every store checks an MD5, which costs several times the CPU of a CRC-32. Some ignore a CRC-32. */
  async chooseChecksum(scratchKey: string): Promise<void> {
    const bytes = Buffer.from('weir');
    const statusWith = (checksum: number): Promise<number | undefined> =>
      this.#put(scratchKey, bytes, { ChecksumCRC32: base64Of(checksum) }).then(
        () => 200,
        (error: StoreError) => error.status,
      );
    const [right, wrong] = await Promise.all([statusWith(crc32(bytes)), statusWith(crc32('other'))]);
    if (wrong === 400) this.failures--;
    if (right === 200 && wrong === 400) this.#checksum = 'crc32';
  }

  async put(key: string, bytes: Buffer, condition?: PutCondition): Promise<string | undefined> {
    return this.#put(key, bytes, {
      ...(this.#checksum === 'crc32'
        ? { ChecksumCRC32: base64Of(crc32(bytes)) }
        : { ContentMD5: createHash('md5').update(bytes).digest('base64') }),
      ...(condition && ('ifEtag' in condition ? { IfMatch: condition.ifEtag } : { IfNoneMatch: '*' })),
    });
  }

  get(key: string, knownEtag?: string): Promise<StoredObject | 'unchanged' | undefined> {
    const { sdk, client } = this.#s3;
    return this.#request('get', 0, async (abortSignal, allowBytes) => {
      try {
        const command = new sdk.GetObjectCommand({ ...this.#place(key), IfNoneMatch: knownEtag });
        const { Body, ETag = '', ContentLength } = await client.send(command, { abortSignal });
        allowBytes(ContentLength ?? 0);
        const bytes = await readBody(Body as Readable, ContentLength);
        return ETag === knownEtag ? 'unchanged' : { bytes, etag: ETag };
      } catch (error) {
        if (statusOf(error) === 304) return 'unchanged';
        if ((error as Error).name === 'NoSuchKey') return undefined;
        throw error;
      }
    });
  }

  async list(prefix: string, afterKey: string, count: number): Promise<ListedObject[]> {
    const root = this.#s3.prefix;
    const objects: ListedObject[] = [];
    const query = { Prefix: root + prefix, ...(afterKey && { StartAfter: root + afterKey }) };
    // A store may answer with fewer keys than it has.
    for (let token: string | undefined, more = true; more && objects.length < count; ) {
      const page = await this.#list({ ...query, MaxKeys: count - objects.length, ContinuationToken: token });
      for (const { Key = '', LastModified } of page.Contents ?? [])
        objects.push({ key: Key.slice(root.length), modifiedAtMs: LastModified?.getTime() ?? Date.now() });
      token = page.NextContinuationToken;
      more = page.IsTruncated === true && token !== undefined;
    }
    return objects;
  }

  async folders(): Promise<string[]> {
    const root = this.#s3.prefix;
    const names: string[] = [];
    for (let token: string | undefined, more = true; more; ) {
      const page = await this.#list({ Prefix: root, Delimiter: '/', ContinuationToken: token });
      for (const { Prefix = '' } of page.CommonPrefixes ?? []) names.push(Prefix.slice(root.length, -1));
      token = page.NextContinuationToken;
      more = page.IsTruncated === true && token !== undefined;
    }
    return names;
  }

  delete(key: string): Promise<void> {
    const { sdk, client } = this.#s3;
    return this.#request('delete', 0, async (abortSignal) => {
      await client
        .send(new sdk.DeleteObjectCommand(this.#place(key)), { abortSignal })
        .catch((error: Error) => {
          if (error.name !== 'NoSuchKey') throw error;
        });
    });
  }

  #place(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#s3.bucket, Key: this.#s3.prefix + key };
  }

  #list(query: object) {
    const { sdk, client, bucket } = this.#s3;
    const command = new sdk.ListObjectsV2Command({ Bucket: bucket, ...query });
    return this.#request('list', 0, (abortSignal) => client.send(command, { abortSignal }));
  }

  #put(key: string, bytes: Buffer, fields: Partial<PutObjectCommandInput>) {
    const { sdk, client } = this.#s3;
    const command = new sdk.PutObjectCommand({ ...this.#place(key), Body: bytes, ...fields });
    // The checksum's header is signed, so the body need not be hashed a second time for the signature.
    command.middlewareStack.add(
      (next) => (args) => {
        (args.request as { headers: Record<string, string> }).headers['x-amz-content-sha256'] =
          'UNSIGNED-PAYLOAD';
        return next(args);
      },
      { step: 'build' },
    );
    return this.#request('put', bytes.length, async (abortSignal) => {
      try {
        return (await client.send(command, { abortSignal })).ETag ?? '';
      } catch (error) {
        if (statusOf(error) === 412 || (fields.IfMatch && (error as Error).name === 'NoSuchKey'))
          return undefined;
        throw error;
      }
    });
  }

  async #request<Result>(
    kind: keyof S3Store['counts'],
    bytes: number,
    send: (signal: AbortSignal, allowBytes: (bytes: number) => void) => Promise<Result>,
  ): Promise<Result> {
    const controller = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const allowBytes = (count: number): void => {
      clearTimeout(timer);
      timer = setTimeout(() => controller.abort(), TIMEOUT_MS + count / BYTES_PER_MS_MIN);
    };
    allowBytes(bytes);
    this.counts[kind]++;
    try {
      return await send(controller.signal, allowBytes);
    } catch (error) {
      this.failures++;
      throw new StoreError(this.#s3.describe(error), statusOf(error), (error as Error).name);
    } finally {
      clearTimeout(timer);
    }
  }
}

function base64Of(checksum: number): string {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(checksum);
  return bytes.toString('base64');
}

/** Into one buffer as it comes, so that a chunk is in memory only once. */
async function readBody(body: Readable, length: number | undefined): Promise<Buffer> {
  if (length === undefined) return Buffer.concat(await body.toArray());
  const bytes = Buffer.allocUnsafe(length);
  let done = 0;
  for await (const piece of body as AsyncIterable<Buffer>) {
    done += piece.copy(bytes, done);
    noteGarbage(piece.length);
  }
  if (done < length) throw new Error('the answer was cut short');
  return bytes;
}
