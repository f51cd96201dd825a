import { createHash } from 'node:crypto';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { type S3, statusOf } from '../../net/s3/client.ts';

/** S3 takes no smaller part than 5 MiB, and some stores want all but the last to be equal. */
const PART_BYTES = 6 * 1024 * 1024;
const ABORT_MS_MAX = 5000;
const PRECONDITION_FAILED = 412;

/** Writes one object as its bytes come, and holds about one part of it. It appears whole or not at all. */
export class Upload {
  readonly #s3: S3;
  readonly #target: { Bucket: string; Key: string };
  readonly #contentType: string;
  readonly #timeoutMs: number;
  readonly #signal: AbortSignal;
  readonly #pending = new ByteBuffer();
  readonly #parts: { PartNumber: number; ETag: string | undefined }[] = [];
  #uploadId: string | undefined;
  #requestFailed = false;

  constructor(s3: S3, key: string, contentType: string, timeoutMs: number, signal: AbortSignal) {
    this.#s3 = s3;
    this.#target = { Bucket: s3.bucket, Key: key };
    this.#contentType = contentType;
    this.#timeoutMs = timeoutMs;
    this.#signal = signal;
  }

  /** Copies the bytes. One call at a time. */
  async write(bytes: Buffer): Promise<void> {
    const pending = this.#pending;
    for (let start = 0; start < bytes.length; ) {
      const end = Math.min(bytes.length, start + PART_BYTES - pending.length);
      pending.append(bytes, start, end);
      start = end;
      if (pending.length === PART_BYTES) await this.#sendPart();
    }
  }

  /** Resolves once the object exists, from this upload or an earlier one. */
  async finish(): Promise<void> {
    const { client, sdk } = this.#s3;
    const onlyIfNew = { ...this.#target, IfNoneMatch: '*' };
    if (this.#uploadId === undefined) {
      const put = new sdk.PutObjectCommand({ ...onlyIfNew, ContentType: this.#contentType, ...this.#body() });
      await this.#request((options) => client.send(put, options).catch(unlessExists));
      return;
    }
    if (this.#pending.length > 0) await this.#sendPart();
    const complete = new sdk.CompleteMultipartUploadCommand({
      ...onlyIfNew,
      UploadId: this.#uploadId,
      MultipartUpload: { Parts: this.#parts },
    });
    if (await this.#request((options) => client.send(complete, options).catch(unlessExists)))
      this.#uploadId = undefined;
  }

  /** Call it last, whatever happened. It drops the parts of an upload that made no object, if it can. */
  async close(): Promise<void> {
    // After a failure the socket may still be reading the buffer.
    if (!this.#requestFailed) this.#pending.release();
    if (this.#uploadId === undefined) return;
    const { client, sdk } = this.#s3;
    const abort = new sdk.AbortMultipartUploadCommand({ ...this.#target, UploadId: this.#uploadId });
    await client.send(abort, { abortSignal: AbortSignal.timeout(ABORT_MS_MAX) }).catch(() => {});
  }

  async #sendPart(): Promise<void> {
    const { client, sdk } = this.#s3;
    if (this.#uploadId === undefined) {
      const create = new sdk.CreateMultipartUploadCommand({
        ...this.#target,
        ContentType: this.#contentType,
      });
      this.#uploadId = (await this.#request((options) => client.send(create, options))).UploadId;
    }
    const PartNumber = this.#parts.length + 1;
    const part = new sdk.UploadPartCommand({
      ...this.#target,
      UploadId: this.#uploadId,
      PartNumber,
      ...this.#body(),
    });
    const { ETag } = await this.#request((options) => client.send(part, options));
    this.#parts.push({ PartNumber, ETag });
    this.#pending.clear();
  }

  #body(): { Body: Buffer; ContentMD5: string } {
    const Body = this.#pending.view();
    return { Body, ContentMD5: createHash('md5').update(Body).digest('base64') };
  }

  async #request<Reply>(send: (options: { abortSignal: AbortSignal }) => Promise<Reply>): Promise<Reply> {
    this.#signal.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    const timer = setTimeout(abort, this.#timeoutMs);
    this.#signal.addEventListener('abort', abort);
    try {
      const reply = await send({ abortSignal: controller.signal });
      this.#requestFailed ||= reply === undefined;
      return reply;
    } catch (error) {
      this.#requestFailed = true;
      throw new Error(this.#s3.describe(error), { cause: error });
    } finally {
      clearTimeout(timer);
      this.#signal.removeEventListener('abort', abort);
    }
  }
}

function unlessExists(error: unknown): undefined {
  if (statusOf(error) !== PRECONDITION_FAILED) throw error;
}
