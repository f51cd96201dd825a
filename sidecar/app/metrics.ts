// Metrics are read from /status when they are scraped, so the paths that count stay plain additions.
import { exponentialBuckets, Histogram, type Registry } from 'prom-client';
import type { SidecarStatus, SinkLag } from '../../crds/status.ts';
import { type Labels, registerMetric, type Samples } from '../base/metrics.ts';
import type { Drainer, DrainTimers } from '../ingress/drainer.ts';
import type { IntakeThreads } from '../workers/pool.ts';

type Internals = { drainer: Drainer; threads: IntakeThreads };
type Read = (status: SidecarStatus, internals: Internals) => Samples;

const bySource =
  (read: (source: SidecarStatus['sources'][number]) => number | undefined): Read =>
  ({ sources }) =>
    sources.map((source) => [{ source: source.name }, read(source)]);
const bySink =
  (read: (sink: SidecarStatus['sinks'][number]) => number): Read =>
  ({ sinks }) =>
    sinks.map((sink) => [{ sink: sink.name }, read(sink)]);
/** Removed sinks too, for as long as they are owed something. */
const byOwedSink =
  (read: (sink: SinkLag) => number | undefined): Read =>
  ({ sinks, removedSinks }) =>
    [...sinks, ...removedSinks].map((sink) => [{ sink: sink.name }, read(sink)]);
const byStep =
  (read: (step: SidecarStatus['steps'][number]) => number): Read =>
  ({ steps }) =>
    steps.map((step, index) => [{ step: `${index}` }, read(step)]);
const byKey = (label: string, values: Record<string, number>, others: Labels = {}): [Labels, number][] =>
  Object.entries(values).map(([key, value]) => [{ ...others, [label]: key }, value]);

/** Name with its labels, help, and how to read it. A name that ends in `_total` is a counter. */
// biome-ignore format: a table
const METRICS: [string, string, Read][] = [
  ['source_records_total{source}', 'Records acknowledged.', bySource((source) => source.acceptedRecords)],
  ['source_bytes_total{source}', 'Bytes acknowledged, as stored.', bySource((source) => source.acceptedBytes)],
  ['source_refusals_total{source,reason}', 'Requests refused, by reason, such as held, overShare, unauthorized, tooLarge or badRequest.',
    ({ sources }) => sources.flatMap(({ name, refusals }) => byKey('reason', refusals, { source: name }))],
  ['source_connections{source}', 'Open connections that have sent something.', bySource((source) => source.connections)],
  ['source_lag_records{source}', 'Records waiting in the broker.', bySource((source) => source.lagRecords)],
  ['source_up{source}', '0 while the source has an error, such as a broker that it cannot reach.', bySource((source) => (source.error ? 0 : 1))],
  ['step_dropped_total{step}', 'Records that the step dropped.', byStep((step) => step.dropped)],
  ['step_dead_letters_total{step}', 'Records that the step made dead letters.', byStep((step) => step.deadLetters)],
  ['sink_records_total{sink}', 'Records delivered.', bySink((sink) => sink.deliveredRecords)],
  ['sink_bytes_total{sink}', 'Bytes delivered.', bySink((sink) => sink.deliveredBytes)],
  ['sink_retries_total{sink}', 'Sends tried again.', bySink((sink) => sink.retries)],
  ['sink_dead_letters_total{sink}', 'Records that became dead letters at this sink.', bySink((sink) => sink.deadLetters)],
  ['sink_lag_records{sink}', 'Records that the sink is owed, with its retry queue.', bySink((sink) => sink.lagRecords)],
  ['sink_lag_bytes{sink}', 'Bytes that the sink is owed, with its retry queue.', bySink((sink) => sink.lagBytes)],
  ['sink_waiting_records{sink}', 'Records in the retry queue.', byOwedSink((sink) => sink.waitingRecords)],
  ['sink_oldest_owed_seconds{sink}', 'The age of the oldest record still to deliver.', byOwedSink((sink) => sink.oldestOwedSeconds)],
  ['sink_blocked{sink}', '1 while one record blocks an ordered sink.', bySink(({ blockedBy }) => (blockedBy ? 1 : 0))],
  ['sink_up{sink}', '0 while the sink is down, or rejects every record.', bySink(({ state }) => (state === 'down' || state === 'suspect' ? 0 : 1))],
  ['dead_letters_held', 'Dead letters that no sink has taken.', ({ deadLetters }) => deadLetters.records],
  ['gate_held', '1 while the gate is held, and new records are refused.', ({ gate }) => (gate === 'held' ? 1 : 0)],
  ['pressure{signal}', 'How near each limit is, from 0 to 1: backlog, memory, inFlight, disk or eventLoop.', ({ pressure }) => byKey('signal', pressure.signals)],
  ['scaling_pressure', 'Capacity in use, which autoscaling follows; 100 is saturated.', ({ scalingPressure }) => scalingPressure],
  ['log_backlog_bytes', 'Bytes that the log must keep, since they are not yet delivered.', ({ log }) => log.backlogBytes],
  ['log_room_bytes', 'The most that the log can hold: log.size, or less on a full disk.', ({ log }) => log.roomBytes],
  ['log_stored_bytes', 'Bytes of the log on disk, delivered records included.', ({ log }) => log.storedBytes],
  ['log_damaged_bytes_total', 'Bytes that failed their checksum.', ({ log }) => log.damagedBytes],
  ['log_writable', '0 while the log cannot be written.', ({ log }) => (log.error ? 0 : 1)],
  ['memory_used_bytes', 'Memory in use, without the page cache.', ({ memory }) => memory.usedBytes],
  ['memory_limit_bytes', 'The memory limit in force.', ({ memory }) => memory.limitBytes],
  ['config_error', '1 while the latest edit is not in force.', ({ config }) => (config.error ? 1 : 0)],
  ['streams', 'Durable Streams that exist.', ({ streams }) => streams],
  ['subscribers', 'Live readers of tails and streams.', ({ subscribers }) => subscribers],
  ['ingress_in_flight_bytes', 'Bytes reserved for requests that are not yet in the log.', ({ memory }) => memory.inFlightBytes],
  ['ingress_rounds_total', 'Rounds that moved queued requests into the log.', (_, { drainer }) => drainer.counts.rounds],
  ['ingress_claims_total', 'Times that a round reserved space in the log.', (_, { drainer }) => drainer.counts.claims],
  ['ingress_blocked_pushes_total', 'Times that a full queue paused its connection.', (_, { drainer }) => drainer.counts.blockedPushes],
  ['ingress_queue_depth', 'Batches in all queues.', (_, { drainer }) => drainer.queueDepths().sum],
  ['ingress_queue_depth_max', 'Batches in the fullest queue.', (_, { drainer }) => drainer.queueDepths().max],
  ['ingress_threads', 'Threads that take events in.', (_, { threads }) => 1 + threads.count],
  ['ingress_moved_connections', 'Connections that other threads serve.', (_, { threads }) => threads.connections],
];

export function registerMetrics(
  registry: Registry,
  readStatus: () => SidecarStatus,
  internals: Internals,
): void {
  let status: SidecarStatus | undefined;
  const statusOfThisScrape = (): SidecarStatus => {
    if (!status) setImmediate(() => (status = undefined));
    return (status ??= readStatus());
  };
  for (const [declaration, help, read] of METRICS) {
    const [name, ...labelNames] = declaration.split(/[{,}]/).filter(Boolean);
    registerMetric(registry, `weir_${name}`, help, labelNames, () => read(statusOfThisScrape(), internals));
  }
}

export function drainTimers(registry: Registry): DrainTimers {
  const timer = (name: string, help: string): ((seconds: number) => void) => {
    const buckets = exponentialBuckets(1e-6, 4, 11);
    const histogram = new Histogram({
      name: `weir_ingress_${name}_seconds`,
      help,
      buckets,
      registers: [registry],
    });
    return (seconds) => histogram.observe(seconds);
  };
  return {
    dwell: timer('queue_dwell', "A batch's wait in its queue."),
    round: timer('round', 'How long a round takes.'),
    copy: timer('copy', 'How long it takes to copy batches into the space that was reserved.'),
  };
}
