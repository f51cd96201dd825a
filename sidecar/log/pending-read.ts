/**
 * Thrown by a read that has to wait: its bytes have left the disk and are being fetched from the bucket, or
 * an index of streams is being rebuilt. The reader is where it was.
 */
export class PendingReadError extends Error {
  /** Resolves when the read is worth trying again. A fetch never rejects it. */
  readonly ready: Promise<void>;
  /** Why the last fetch failed, if it did. Without it, the wait is no fault. */
  readonly failure: string | undefined;
  /** As a failed system call has, so that `isPassingReadFault` holds. */
  readonly syscall = 'fetch';

  constructor(ready: Promise<void>, failure?: string) {
    super(failure ?? 'this part of the log is being fetched from the bucket');
    this.ready = ready;
    this.failure = failure;
  }
}

/** Repeats `read` until the bytes that it needs are at hand. It must be safe to repeat. */
export async function whenFetched<Result>(read: () => Result, signal?: AbortSignal): Promise<Result> {
  for (;;) {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof PendingReadError)) throw error;
      await error.ready;
      signal?.throwIfAborted();
    }
  }
}
