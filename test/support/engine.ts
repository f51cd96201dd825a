// The real log and ingress in the test's own process, on real files.
import { pino } from 'pino';
import { type Engine, type EngineOptions, openEngine } from '../../sidecar/ingress/engine.ts';
import type { SourceInputOptions } from '../../sidecar/ingress/source-input.ts';
import type { Refusal } from '../../sidecar/flow/refusal.ts';
import type { LogReader } from '../../sidecar/log/contracts.ts';
import { localDisk } from '../../sidecar/disk/disk.ts';
import { Label } from '../../sidecar/record/entry.ts';
import { plainTerms } from '../../sidecar/log/terms-file.ts';

export const SILENT = pino({ level: 'silent' });

export function testEngine(dataDirectory: string, options: Partial<EngineOptions> = {}) {
  return openEngine({
    dataDirectory,
    sizeBytes: 16 << 20,
    retentionMs: 3_600_000,
    termLength: 1 << 16,
    disk: localDisk,
    termsStore: () => ({ find: () => undefined, create: (_, length) => plainTerms(length), remove() {} }),
    now: Date.now,
    logger: SILENT,
    fail: (error) => {
      throw error;
    },
    thresholds: { pauseAbove: 0.8, resumeBelow: 0.65 },
    inFlightBytesMax: 64 << 20,
    connectionsMax: 100,
    ...options,
  });
}

type Outcome = { refusal: Refusal | undefined; position: number };

/** A connection whose `write` resolves when the request settles or is refused. */
export function connect(engine: Engine, options: SourceInputOptions = { ack: 'durable' }) {
  const queue = engine.ingress.intake(options).connect<(outcome: Outcome) => void>({
    settle: (resolve, refusal, position) => resolve({ refusal, position }),
    resume: () => client.resumes++,
  });
  const write = (topic: string, ...values: (Buffer | string)[]) =>
    new Promise<Outcome>((resolve) => {
      const batch = queue.open(
        topic,
        values.reduce((sum, value) => sum + value.length, 0),
      );
      if (!batch) return resolve({ refusal: queue.refusal, position: -1 });
      batch.beginRun(new Label({ name: topic, contentType: 'text/plain' }));
      for (const value of values) batch.addRecord(Buffer.from(value));
      queue.push(batch, resolve);
    });
  const client = { queue, write, resumes: 0 };
  return client;
}

/** The values from the reader's position on, as Latin-1. */
export function readValues(reader: LogReader) {
  const values: string[] = [];
  for (let entry = reader.next(); entry; entry = reader.next()) {
    while (entry.nextRun()) {
      while (entry.nextRecord())
        values.push(entry.bytes.toString('latin1', entry.valueStart, entry.valueEnd));
    }
  }
  return values;
}
