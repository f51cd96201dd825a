// What the main thread and an intake thread say to each other.
//
// An intake thread serves busy connections of its own, with its own drainer, and writes to the same
// terms. It works only while the pipeline is calm. Under any pressure it gives its connections back, so
// that the gate, the shares and the drain are decided in one place.
import type { SourceSpecOf } from '../../crds/source.ts';
import type { StepSpec } from '../../crds/step.ts';
import type { Limits } from '../sdk/context.ts';
import type { Steps } from '../ingress/contracts.ts';
import type { Permits } from '../ingress/source-input.ts';
import type { SourceInputCounts } from '../ingress/source-input.ts';
import type { TermsMemory } from '../log/terms-file.ts';

/** The second to fourth words of `Setup.state`: the log's backlog, pinned bytes and room, in these units. */
export const [BACKLOG_WORD, PINNED_WORD, ROOM_WORD] = [1, 2, 3];
export const WORD_UNIT_BYTES = 16 * 1024;
/** The lock of heavy-work.ts. */
export const HEAVY_WORK_WORD = 4;
export const STATE_WORDS = 5;

/** The first word of `Setup.state`. */
export const CALM = 0;
export const PRESSED = 1;
export const UNWRITABLE = 2;

export const REPORT_INTERVAL_MS = 100;
/** Without that watch, a thread would never hear that its requests are durable. */
export const CANNOT_WATCH = 'the kernel has no room for another epoll watch';

export interface Setup {
  terms: TermsMemory['shared'];
  state: Int32Array;
  permits: Permits;
  /** Eventfds: new frames for the archiver, and a new durable position for this thread. */
  archiveFd: number;
  durableFd: number;
  limits: Limits;
  memoryLimitBytes: number;
  /** How many there may be, with the main one. */
  threads: number;
  sizeBytes: number;
  /** This thread's share. */
  inFlightBytesMax: number;
  steps: StepSpec[];
  configDirectory: string;
  inCluster: boolean;
  logLevel: string;
}

/** `lane` tells the runs of sources apart. */
export type Command =
  | { kind: 'steps'; steps: StepSpec[] }
  | { kind: 'adopt'; lane: number; spec: SourceSpecOf<'http'>; fd: number; bytes: Uint8Array }
  | { kind: 'retire'; lane: number; which: 'all' | 'remote' }
  | { kind: 'shedConnections'; lane: number }
  | { kind: 'close'; lane: number }
  | { kind: 'exit' };

export interface LaneReport {
  lane: number;
  /** Connections that have arrived since the last report, and those that it has now. */
  adopted: number;
  size: number;
  /** Since the last report. */
  counts: SourceInputCounts;
}

export type Notice =
  | { kind: 'report'; busy: number; lanes: LaneReport[]; steps: ReturnType<Steps['status']> }
  | { kind: 'return'; lane: number; fd: number; bytes: Uint8Array }
  | { kind: 'log'; line: string };
