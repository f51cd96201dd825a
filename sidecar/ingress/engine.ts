// The log with what feeds it and what follows it: all of the sidecar that knows no protocol.
import { Admission } from '../flow/admission.ts';
import { LogBacklog } from '../flow/backlog.ts';
import { Gate, type Thresholds } from '../flow/gate.ts';
import { Ledger, readCheckpoint } from '../flow/ledger.ts';
import { BatchWaits } from './batch-waits.ts';
import { Ingress } from './ingress.ts';
import { openLog } from '../log/open.ts';
import type { LogOptions } from '../log/options.ts';
import type { TermLog } from '../log/term-log.ts';

export interface EngineOptions extends LogOptions {
  thresholds: Thresholds;
  inFlightBytesMax: number;
  connectionsMax: number;
}

export interface Engine {
  log: TermLog;
  ledger: Ledger;
  backlog: LogBacklog;
  gate: Gate;
  admission: Admission;
  ingress: Ingress;
  batchWaits: BatchWaits;
}

export async function openEngine(options: EngineOptions): Promise<Engine> {
  const { disk, dataDirectory, logger } = options;
  // Throws for a newer format now, before recovery changes anything.
  readCheckpoint(disk, dataDirectory);
  const log = await openLog(options);
  const ledger = new Ledger(log, disk, dataDirectory, logger);
  await log.replayed();
  const backlog = new LogBacklog(log, ledger);
  const gate = new Gate(options.thresholds);
  const admission = new Admission(gate, backlog, options.inFlightBytesMax);
  const permits = { max: options.connectionsMax, taken: new Int32Array(new SharedArrayBuffer(4)) };
  const ingress = new Ingress({ log, admission, sinks: ledger, permits, now: () => options.now() });
  ledger.onAdvance = () => ingress.review();
  ledger.onDiscard = (isOwed) => ingress.acks.refuseDiscarded(isOwed);
  const batchWaits = new BatchWaits(ledger, admission, ingress.acks.undelivered);
  ingress.acks.onUndelivered = (queue) => batchWaits.review(queue);
  return { batchWaits, log, ledger, backlog, gate, admission, ingress };
}
