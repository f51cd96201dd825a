// Reads a /status as someone on call would: what is stuck, why, and what to do about it.
// The status page and `weir status` both show these.
import type { PressureSignal, ScalingPart, SidecarStatus, SinkStatus } from '../../../crds/status.ts';
import { formatBytes } from '../../../crds/units.ts';
import { bucketFindings } from './bucket-findings.ts';
import { countOf, formatPercent, formatSeconds } from './figures.ts';

export interface Finding {
  level: 'fault' | 'warning' | 'ok' | 'note';
  summary: string;
  advice: string;
}

/** The ScalingPressure from which a part is worth naming as the limit. */
const BUSY_FROM = 80;
/** The share of the log's room from which the backlog is worth a warning. */
const CROWDED_FROM = 0.6;
const AMPLE_ROOM_BYTES = 2 ** 30;

export const SIGNAL_NAMES: Record<PressureSignal, string> = {
  memory: 'memory',
  inFlight: 'bytes in flight',
  backlog: 'backlog',
  disk: 'disk',
  eventLoop: 'event loop',
};

export const PART_NAMES: Record<ScalingPart, string> = {
  cpu: 'CPU',
  sinkConcurrency: 'sink concurrency',
  inFlight: 'bytes in flight',
  refusals: 'refused intake',
  backlogGrowth: 'backlog growth',
  sourceLag: 'source lag',
};

const FREE_SPACE = "Free space on the data directory's disk, or grow the volume.";
const ADD_REPLICAS = 'Add replicas, or give this one more CPU.';
const PART_ADVICE: Record<ScalingPart, string> = {
  cpu: ADD_REPLICAS,
  sinkConcurrency: "If the destination can take more, raise the sink's concurrency.",
  inFlight: 'Add replicas, or give this one more memory or a faster disk.',
  refusals: 'Senders are being told to retry. Add replicas if the sinks can take more.',
  backlogGrowth: 'Records arrive faster than a sink takes them. Look at the sink with the most lag.',
  sourceLag: 'Records are waiting in the broker. Add replicas if the sinks can take more.',
};

/** The first that matches a sink's error gives the advice. */
const SINK_ADVICE: [RegExp, string][] = [
  [
    /\b40[13]\b|unauthenticated|unauthori[sz]ed|permission_denied|sasl/i,
    "Check the sink's token or password.",
  ],
  [/ENOSPC|EDQUOT/, 'Free space on the disk that the sink writes to.'],
  [/ENOTFOUND|EAI_AGAIN|name resolution/i, "Check the host name in the sink's address."],
  [/certificate|\bTLS\b|\bSSL\b/i, "Check the sink's tls settings against the destination's certificate."],
  [/\b40[45]\b/, "Check the path in the sink's URL."],
  [/ECONNREFUSED|EHOSTUNREACH|ETIMEDOUT|timed? ?out/i, 'Check that the destination runs at that address.'],
];

/** Refusals that neither the gate nor a sink's state explains. */
const REFUSAL_CAUSES: Record<string, [cause: string, advice: string]> = {
  unauthorized: [
    'a missing or wrong token',
    `A sender needs "Authorization: Bearer <token>", with one of the source's tokens.`,
  ],
  forbidden: ['a token without the scope', "Add read or write to that token's scopes."],
  tooLarge: ['size', 'Send less at once, or raise limits.recordBytes or limits.requestBytes.'],
  overShare: ['owing too much of the backlog', 'That producer is admitted again once the sinks catch up.'],
  badRequest: ['bad input', 'The answer to each names the cause.'],
};

const WEBHOOK_REFUSAL_CAUSES: typeof REFUSAL_CAUSES = {
  ...REFUSAL_CAUSES,
  unauthorized: [
    'a missing or wrong signature',
    "If they were not forgeries, compare the endpoint's secret with the provider's. Weir's own log says why.",
  ],
  tooLarge: ['size', "Raise the source's bodyBytes."],
};

const sentence = (text: string): string => (/[.?!]$/.test(text) ? text : `${text}.`);

function waitingFinding({ name, waitingRecords = 0, oldestOwedSeconds = 0 }: SinkStatus): Finding {
  return {
    level: 'warning',
    summary: `Sink "${name}" has ${countOf(waitingRecords, 'record')} waiting for a retry; the oldest that it is owed came ${formatSeconds(oldestOwedSeconds)} ago.`,
    advice: `Other records flow past. "weir retry list" says why they fail; then use "weir retry now" or "weir skip --sink ${name}".`,
  };
}

function sinkFinding({ name, state, lastError, lagRecords, blockedBy }: SinkStatus): Finding {
  const because = lastError ? `: ${lastError.message}` : '';
  const waiting = `It has ${countOf(lagRecords, 'record')} waiting in the log, and Weir keeps trying.`;
  const advice = (otherwise: string): string =>
    `${SINK_ADVICE.find(([pattern]) => pattern.test(because))?.[1] ?? otherwise} ${waiting}`;
  if (state === 'down' && blockedBy) {
    const { id, topic, attempts } = blockedBy;
    const summary = `Sink "${name}" is down, or blocked by record ${id} of "${topic}", which has failed ${countOf(attempts, 'time')}${because}`;
    const letGo = `Nothing overtakes it: if the record is at fault, "weir skip --sink ${name} --id ${id}" makes it a dead letter.`;
    return {
      level: 'fault',
      summary: sentence(summary),
      advice: `${advice('Check the destination.')} ${letGo}`,
    };
  }
  if (state === 'down') {
    const summary = sentence(`Sink "${name}" is down${because}`);
    return { level: 'fault', summary, advice: advice('Check the destination.') };
  }
  if (state === 'suspect') {
    const summary = sentence(`Sink "${name}" rejects every record${because}`);
    return { level: 'fault', summary, advice: advice("Check the sink's address and format.") };
  }
  const summary = sentence(`Sink "${name}" is being slowed by its destination${because}`);
  return { level: 'warning', summary, advice: `More replicas will not help. ${waiting}` };
}

/** A volume of log.size always gives a little less than that. */
const isShortOfDisk = ({ roomBytes, sizeBytes }: SidecarStatus['log']): boolean => roomBytes < sizeBytes / 2;

function backlogAdvice({ sinks, removedSinks, deadLetters, log, bucket }: SidecarStatus): string {
  if (bucket && bucket.lagBytes > log.sizeBytes / 2)
    return 'The disk is full of what has not reached the bucket: let the uploads catch up.';
  const holders = [
    ...sinks.map(({ name, lagBytes }) => ({ bytes: lagBytes, fix: `Let sink "${name}" catch up` })),
    ...removedSinks.map(({ name, lagBytes }) => ({ bytes: lagBytes, fix: `Discard the sink "${name}"` })),
    { bytes: deadLetters.bytes, fix: 'Replay or discard the dead letters' },
  ];
  const { bytes, fix } = holders.reduce((most, each) => (each.bytes > most.bytes ? each : most));
  const grow = isShortOfDisk(log) ? 'free space on the disk' : `raise log${bucket ? '.bucket' : ''}.size`;
  return bytes > 0 ? `${fix}, or ${grow}.` : `To make room, ${grow}.`;
}

function gateFinding(status: SidecarStatus): Finding {
  const { log, memory, pressure } = status;
  const reasons: Record<PressureSignal, [string, string]> = {
    backlog: [
      `the backlog of ${formatBytes(log.backlogBytes)} fills ${formatPercent(pressure.signals.backlog)} of the log's room`,
      backlogAdvice(status),
    ],
    disk: ['the disk is full or cannot be written', FREE_SPACE],
    memory: [
      `${formatBytes(memory.usedBytes)} of ${formatBytes(memory.limitBytes)} of memory is in use`,
      'Raise the memory limit, or lower log.termLength.',
    ],
    inFlight: [`${formatBytes(memory.inFlightBytes)} of requests are in flight`, PART_ADVICE.inFlight],
    eventLoop: ['the CPU cannot keep up', ADD_REPLICAS],
  };
  const [reason, advice] = reasons[pressure.cause];
  return { level: 'fault', summary: `The gate is held, so sources take nothing: ${reason}.`, advice };
}

function* faults(status: SidecarStatus): Generator<Finding> {
  if (status.log.error) {
    const isFull = /ENOSPC|EDQUOT|no space|full/i.test(status.log.error);
    yield {
      level: 'fault',
      summary: sentence(`Nothing is being accepted: ${status.log.error}`),
      advice: isFull
        ? `${FREE_SPACE} Intake resumes by itself.`
        : "Check the data directory's disk and permissions.",
    };
  }
  yield* status.sinks.filter(({ state }) => state === 'down' || state === 'suspect').map(sinkFinding);
  if (
    status.gate === 'held' &&
    !status.log.error &&
    status.phase !== 'draining' &&
    status.phase !== 'drained'
  ) {
    yield gateFinding(status);
  }
  for (const { name, error } of status.sources) {
    if (!error) continue;
    const advice = "Check the source's address and credentials. Weir keeps trying.";
    yield { level: 'fault', summary: sentence(`Source "${name}" is failing: ${error}`), advice };
  }
  if (status.config.error) {
    yield {
      level: 'fault',
      summary: sentence(`The latest edit of the pipeline is not fully in force: ${status.config.error}`),
      advice: 'Whatever was not applied keeps its earlier setting.',
    };
  }
}

function* warnings(status: SidecarStatus): Generator<Finding> {
  const warning = (summary: string, advice: string): Finding => ({ level: 'warning', summary, advice });
  if (status.phase !== 'serving') {
    const doing = {
      unready: 'reports itself unready, so that traffic moves away',
      draining: `has closed its intake and is ${status.bucket ? 'uploading its log' : 'delivering its backlog'}`,
      drained: `has closed its intake and ${status.bucket ? 'uploaded' : 'delivered'} everything`,
    }[status.phase];
    const isKeptByWaiting = status.phase === 'draining' && status.sinks.some((sink) => sink.waitingRecords);
    yield warning(
      `This replica is being drained: it ${doing}.`,
      `${isKeptByWaiting ? 'It cannot leave while records wait for a retry. ' : ''}DELETE /drain on the admin port cancels that.`,
    );
  }
  yield* status.sinks.filter(({ state }) => state === 'throttled').map(sinkFinding);
  yield* status.sinks.filter(({ waitingRecords }) => waitingRecords).map(waitingFinding);
  if (!status.log.error && isShortOfDisk(status.log) && status.log.roomBytes < AMPLE_ROOM_BYTES) {
    const [room, size] = [status.log.roomBytes, status.log.sizeBytes].map(formatBytes);
    yield warning(
      `The disk is nearly full: it leaves the log ${room}, where log.size is ${size}.`,
      FREE_SPACE,
    );
  }
  if (status.gate === 'open' && status.pressure.signals.backlog >= CROWDED_FROM) {
    const share = formatPercent(status.pressure.signals.backlog);
    const summary = `The backlog fills ${share} of the log's room; as it nears the gate, the heaviest producers get 429.`;
    yield warning(summary, backlogAdvice(status));
  }
  // Behind a sink in trouble, being busy is an effect, and more capacity would not help.
  if (status.scalingPressure >= BUSY_FROM && status.sinks.every(({ state }) => state === 'ok')) {
    const { dominant } = status.scaling;
    const used = formatPercent(status.scalingPressure / 100);
    yield warning(`The limit now is ${PART_NAMES[dominant]}, at ${used} of capacity.`, PART_ADVICE[dominant]);
  }
  for (const { name, lagRecords } of status.removedSinks) {
    yield warning(
      `The removed sink "${name}" still holds ${countOf(lagRecords, 'record')} in the log.`,
      `Put the sink back to deliver them, name it in discardSinks to let them go, or make dead letters of them with "weir skip --sink ${name} --all".`,
    );
  }
  if (status.deadLetters.records > 0) {
    yield warning(
      `The log holds ${countOf(status.deadLetters.records, 'dead letter')}.`,
      '"weir dead list" says why; then use "weir dead replay" or "weir dead discard".',
    );
  }
  if (status.log.damagedBytes > 0) {
    yield warning(
      `${formatBytes(status.log.damagedBytes)} of the log failed its checksum and was set aside.`,
      'Check the disk. With the replica stopped, "weir log inspect" shows where.',
    );
  }
}

/** These count since the start, so they may be long past. */
function* notes({ sources }: SidecarStatus): Generator<Finding> {
  for (const { name, kind, refusals } of sources) {
    const causes = kind === 'webhook' ? WEBHOOK_REFUSAL_CAUSES : REFUSAL_CAUSES;
    for (const [reason, [cause, advice]] of Object.entries(causes)) {
      if (!refusals[reason]) continue;
      const summary = `Source "${name}" has turned away ${countOf(refusals[reason], 'request')} for ${cause}.`;
      yield { level: 'note', summary, advice };
    }
  }
}

function allIsWell({ scalingPressure, scaling, sinks }: SidecarStatus): Finding {
  const busiest = `The busiest part is ${PART_NAMES[scaling.dominant]}, at ${formatPercent(scalingPressure / 100)} of capacity.`;
  const summary = 'Nothing limits this pipeline now.';
  if (sinks.length === 0)
    return { level: 'ok', summary, advice: 'It has no sinks: records are kept for readers.' };
  return { level: 'ok', summary, advice: scalingPressure >= 1 ? busiest : 'It is idle.' };
}

/** Never empty. The first says what limits the pipeline now; causes come before their effects. */
export function findings(status: SidecarStatus): Finding[] {
  const ofBucket = status.bucket ? [...bucketFindings(status.bucket)] : [];
  const at = (level: Finding['level']): Finding[] => ofBucket.filter((finding) => finding.level === level);
  const found = [...at('fault'), ...faults(status), ...warnings(status), ...at('warning')];
  return [...(found.length > 0 ? found : [allIsWell(status)]), ...at('note'), ...notes(status)];
}
