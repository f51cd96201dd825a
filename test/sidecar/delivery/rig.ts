// A sender over a log that is a list in memory, so that a test can choose every entry.
import assert from 'node:assert/strict';
import { sink as sinkSchema } from '../../../crds/sink.ts';
import type { Cursor, Repayments } from '../../../sidecar/flow/contracts.ts';
import type { LogReader } from '../../../sidecar/log/contracts.ts';
import { type Attributes, Label, type LogRecord } from '../../../sidecar/record/entry.ts';
import { EntryReader } from '../../../sidecar/record/entry-reader.ts';
import { EntryWriter } from '../../../sidecar/record/entry-writer.ts';
import { LogRuns } from '../../../sidecar/log/runs.ts';
import { Secrets } from '../../../sidecar/base/secrets.ts';
import { pino } from 'pino';
import { RetryQueue } from '../../../sidecar/delivery/retry-queue/queue.ts';
import { MemoryDisk } from './memory-disk.ts';
import { type Clock, systemClock } from '../../../sidecar/base/clock.ts';
import { Sender, type SenderOptions } from '../../../sidecar/delivery/sender.ts';
import { openSink as openKind } from '../../../sidecar/connectors/registry.ts';
import type { Sink, SinkContext } from '../../../sidecar/sdk/sink.ts';
import { until } from '../../support/wait.ts';
import { defer, type Scope, scratchDirectory } from '../../support/weir.ts';

const RUN_ID = '0123456789abcdef';
const RIG_RUNS = new LogRuns([{ basePosition: 0, identity: { id: RUN_ID } }]);

export const EVENTS = new Label({ name: 'events', contentType: 'application/json' });
/** The rig's cursor selects every other topic. */
export const UNSELECTED = new Label({ name: 'unselected', contentType: 'application/json' });

export const numbered = (count: number, from = 0) =>
  Array.from({ length: count }, (_, n) => `{"n":${from + n}}`);

export function recordOf(value: string | Buffer | null, fields: Partial<LogRecord> = {}): LogRecord {
  const bytes = typeof value === 'string' ? Buffer.from(value) : value;
  const rest = { key: undefined, headers: [], receivedAtMs: 0, position: 0, index: 0 };
  return { label: EVENTS, contentType: EVENTS.contentType, value: bytes, ...rest, ...fields };
}

/** Opens a real sink from its spec. Secret files and relative paths are under `directory`. */
export async function openSink(scope: Scope, kind: object, directory = scratchDirectory(scope)) {
  const spec = sinkSchema.parse({ name: 'out', ...kind });
  const secrets = new Secrets(directory, undefined);
  defer(scope, () => secrets.close());
  const runs: SinkContext['runs'] = RIG_RUNS;
  const context = { secrets, dataDirectory: directory, runs } as SinkContext;
  const sink = await openKind(spec, context);
  defer(scope, () => sink.close());
  return Object.assign(sink, { secrets });
}

export class Rig implements Cursor {
  identity = 'out';
  name = 'out';
  removed = false;
  neededUntil = Infinity;
  position = 0;
  lagRecords = 0;
  lagBytes = 0;
  endPosition = 0;
  sender!: Sender;
  queue!: RetryQueue;
  readonly memory = new MemoryDisk();
  /** While it is set, reading the log throws it. */
  readError: Error | undefined;
  readonly deadLetters: { value: string | undefined; reason: string }[] = [];
  readonly entries = new Map<number, Buffer>();
  readonly #scope: Scope;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** Adds one entry, and returns its position. */
  write(fill: (writer: EntryWriter) => void) {
    const writer = new EntryWriter();
    fill(writer);
    const position = this.endPosition;
    this.entries.set(position, Buffer.from(writer.bytes.subarray(0, writer.length)));
    for (const entry = new EntryReader().wrap(writer.bytes, 0, writer.length); entry.nextRun(); ) {
      if (!this.selects(entry.label)) continue;
      this.lagRecords += entry.runRecordCount;
      this.lagBytes += entry.runBytes;
    }
    this.endPosition += writer.length;
    writer.release();
    this.sender?.wake();
    return position;
  }

  append(values: (string | Buffer | null)[], attributes?: Attributes, label = EVENTS) {
    return this.write((writer) => {
      writer.beginRun(label, attributes);
      for (const value of values) writer.addRecord(typeof value === 'string' ? Buffer.from(value) : value);
    });
  }

  selects(label: Label) {
    return label.name !== UNSELECTED.name;
  }

  advance(position: number, repayments: Repayments) {
    assert.ok(position > this.position && (position === this.endPosition || this.entries.has(position)));
    this.position = position;
    for (const { bytes, records } of repayments.values()) {
      this.lagRecords -= records;
      this.lagBytes -= bytes;
    }
  }

  /** Starts a sender at the cursor, as a restart does. */
  start(sink: Sink, options: Partial<SenderOptions> = {}) {
    const { clock = systemClock } = options;
    this.queue ??= new RetryQueue({
      dataDirectory: '/data',
      identity: 'out',
      logId: RUN_ID,
      disk: this.memory.disk,
      clock,
      now: () => 1e12 + clock.now(),
      logger: pino({ level: 'silent' }),
      bytesByProducer: new Map(),
    });
    const sender = new Sender({
      reader: this.#reader(this.position),
      log: { reader: (position) => this.#reader(position), runs: RIG_RUNS },
      queue: this.queue,
      cursor: this,
      sink,
      writeDeadLetters: async (letters) => {
        for (const { record, reason } of letters)
          this.deadLetters.push({ value: record.value?.toString(), reason });
      },
      fail(error) {
        throw error;
      },
      ...options,
    });
    defer(this.#scope, () => sender.abort());
    this.sender = sender;
    return this;
  }

  /** Loses all that is in memory. The cursor goes back to its last checkpoint. */
  crash(checkpoint: number) {
    this.sender.abort();
    void this.queue.close();
    this.queue = undefined as never;
    this.position = checkpoint;
  }

  /** The values in the retry queue's files. */
  waiting() {
    return [...this.queue.files].flatMap((file) =>
      this.queue.read(file).map(({ record }) => String(record.value)),
    );
  }

  async drained() {
    await until('all is delivered', () => this.position === this.endPosition && this.queue.isEmpty);
    assert.deepEqual([this.lagRecords, this.lagBytes], [0, 0]);
  }

  /** Like the log's, it spoils an entry's bytes on its next call. */
  #reader(from: number): LogReader {
    const view = new EntryReader();
    const reader = {
      position: from,
      next: () => {
        view.bytes.fill(0xff);
        if (this.readError) throw this.readError;
        const bytes = this.entries.get(reader.position);
        if (!bytes) return undefined;
        return view.wrap(
          Buffer.from(bytes),
          0,
          bytes.length,
          reader.position,
          (reader.position += bytes.length),
        );
      },
      seek: () => assert.fail('a sender never seeks'),
      readAt: (position: number): EntryReader | undefined => this.#reader(position).next(),
    };
    return reader;
  }
}

/** Time that passes only in `run`. */
export class ManualClock implements Clock {
  #nowMs = 0;
  readonly #timers = new Set<{ atMs: number; callback: () => void }>();

  get pending() {
    return this.#timers.size;
  }

  now() {
    return this.#nowMs;
  }

  after(delayMs: number, callback: () => void) {
    const timer = { atMs: this.#nowMs + delayMs, callback };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  sleep(delayMs: number) {
    return new Promise<void>((resolve) => this.after(delayMs, resolve));
  }

  async run(durationMs: number) {
    const endMs = this.#nowMs + durationMs;
    for (;;) {
      await new Promise(setImmediate);
      let first: { atMs: number; callback: () => void } | undefined;
      for (const timer of this.#timers) if (!first || timer.atMs < first.atMs) first = timer;
      if (!first || first.atMs > endMs) break;
      this.#timers.delete(first);
      this.#nowMs = first.atMs;
      first.callback();
    }
    this.#nowMs = endMs;
  }
}
