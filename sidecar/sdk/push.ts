import type { ConnectionQueue, WriteBatch } from '../ingress/contracts.ts';

/**
 * Waits until a batch of `bytes` is admitted, lets `fill` write it and give its token, and pushes it.
 * False: nothing was pushed, and `queue.refusal` says why. If `fill` throws, the batch is abandoned.
 */
export async function pushWhenAdmitted<CommitToken>(
  queue: ConnectionQueue<CommitToken>,
  producer: string,
  bytes: number,
  fill: (batch: WriteBatch) => CommitToken,
): Promise<boolean> {
  const batch = await queue.openWhenAdmitted(producer, bytes);
  if (!batch) return false;
  let token: CommitToken;
  try {
    token = fill(batch);
  } catch (error) {
    queue.abandon(batch);
    throw error;
  }
  queue.push(batch, token);
  return true;
}
