// The real HTTP source on real sockets, in front of an intake whose pace and refusals a test can set.
import assert from 'node:assert/strict';
import pino from 'pino';
import { source as sourceSchema } from '../../../../crds/source.ts';
import type {
  WriteBatch,
  ConnectionQueue,
  QueueHandler,
  SourceInput,
} from '../../../../sidecar/ingress/contracts.ts';
import { type Refusal, refusal } from '../../../../sidecar/flow/refusal.ts';
import { EntryReader } from '../../../../sidecar/record/entry-reader.ts';
import { EntryWriter } from '../../../../sidecar/record/entry-writer.ts';
import type { LogRecord } from '../../../../sidecar/record/entry.ts';
import { Secrets } from '../../../../sidecar/base/secrets.ts';
import type { Route } from '../../../../sidecar/net/http/route.ts';
import { start } from '../../../../sidecar/connectors/http/source.ts';
import type { SourceContext } from '../../../../sidecar/sdk/source.ts';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory } from '../../../support/weir.ts';
import { openClient } from './client.ts';

export const LANES = ['fast', 'ordinary', 'secure'] as const;
export type LaneName = (typeof LANES)[number];

export class SteeredInput implements SourceInput {
  readonly held = false;
  records: LogRecord[] = [];
  readonly counted: string[] = [];
  refusing: Refusal | undefined;
  budgetBytes = Number.POSITIVE_INFINITY;
  reservedBytes = 0;
  /** An queue is blocked with this many unsettled batches. */
  depth = 16;
  permits = 0;
  permitsMax = 1000;
  queues = 0;
  #stalled: (() => void)[] | undefined;

  get values() {
    return this.records.map((record) => String(record.value));
  }

  /** Settles nothing until the returned function is called. */
  stall() {
    const stalled: (() => void)[] = [];
    this.#stalled = stalled;
    return () => {
      this.#stalled = undefined;
      for (const settle of stalled) settle();
    };
  }

  connect<CommitToken>(handler: QueueHandler<CommitToken>): ConnectionQueue<CommitToken> {
    this.queues++;
    let reserved: number | undefined;
    let closed = false;
    const reserve = (bytes: number) => {
      if (this.refusing) return this.refusing;
      if (this.reservedBytes + bytes > this.budgetBytes) return refusal('held', 'over the budget');
      this.reservedBytes += bytes;
      reserved = (reserved ?? 0) + bytes;
      return undefined;
    };
    const release = (batch: WriteBatch) => {
      assert.ok(reserved !== undefined && !closed, 'no batch is open');
      this.reservedBytes -= reserved;
      reserved = undefined;
      batch.release();
    };
    const queue = {
      blocked: false,
      unsettled: 0,
      refusal: refusal('held', 'never asked'),
      open: (_producer: string, bytes: number) => {
        assert.ok(reserved === undefined && !closed && !queue.blocked, 'the queue is not free');
        const refused = reserve(bytes);
        queue.refusal = refused ?? queue.refusal;
        return refused ? undefined : Object.assign(new EntryWriter(), { reserve, firstStep: 0 });
      },
      openWhenAdmitted: () => assert.fail('HTTP refuses, and never waits'),
      push: (batch: WriteBatch, token: CommitToken) => {
        handler.sequence?.(token, batch);
        const reader = new EntryReader().wrap(
          Buffer.from(batch.bytes.subarray(0, batch.length)),
          0,
          batch.length,
        );
        while (reader.nextRun()) while (reader.nextRecord()) this.records.push(reader.record());
        release(batch);
        queue.blocked = ++queue.unsettled >= this.depth;
        const settle = () => {
          queue.unsettled--;
          handler.settle(token, undefined, 0);
          if (!queue.blocked) return;
          queue.blocked = false;
          handler.resume();
        };
        if (this.#stalled) this.#stalled.push(settle);
        else setImmediate(settle);
      },
      abandon: release,
      close: () => {
        assert.ok(reserved === undefined && !closed, 'closed twice, or with a batch open');
        closed = true;
        this.queues--;
      },
    };
    return queue;
  }

  attach = () => () => {};
  countRefusal = (reason: string) => void this.counted.push(reason);
  acquirePermit = () => this.permits < this.permitsMax && ++this.permits > 0;
  releasePermit = () => assert.ok(--this.permits >= 0, 'a permit was released twice');
}

export interface RigOptions {
  http?: object;
  tokens?: object[];
  limits?: object;
  routes?: Route[];
}

/** When the scope ends, it checks that no permit, queue or reservation is left. */
export async function startRig(scope: Scope, lane: LaneName, options: RigOptions = {}) {
  const port = await freePort();
  const intake = new SteeredInput();
  const secrets = new Secrets('/', undefined);
  const logged: string[] = [];
  const authority = lane === 'secure' ? await createAuthority() : undefined;
  const tls = authority && writeTlsFiles(scratchDirectory(scope), await authority.issue());
  const spec = sourceSchema.parse({
    name: 'web',
    http: { port, tls, ...options.http },
    tokens: options.tokens,
  });
  const source = await start(
    spec,
    {
      bindAddress: '127.0.0.1',
      native: lane !== 'ordinary',
      limits: { recordBytes: 4 << 20, requestBytes: 16 << 20, connections: 1000, ...options.limits },
      threads: 1,
      replica: { ordinal: 0 },
      logger: pino({}, { write: (line) => void logged.push(line) }),
      intake,
      secrets,
    } as unknown as SourceContext,
    { liveRoutes: () => options.routes ?? [], spread: (fast) => fast },
  );
  defer(scope, async () => {
    await source.stop(AbortSignal.abort());
    secrets.close();
    await until(
      'everything is given back',
      () => !intake.permits && !intake.queues && !intake.reservedBytes,
      10_000,
    );
  });
  const url = `http://127.0.0.1:${port}`;
  return {
    port,
    url,
    intake,
    secrets,
    source,
    logged,
    connect: (localAddress?: string) => openClient(scope, port, localAddress, authority?.ca),
  };
}
export type Rig = Awaited<ReturnType<typeof startRig>>;
