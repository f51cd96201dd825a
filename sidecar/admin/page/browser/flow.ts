// The pipeline, drawn as its sources, steps, log and sinks.
import type { SidecarStatus, SinkLag, SinkStatus, SourceStatus } from '../../../../crds/status.ts';
import { formatBytes } from '../../../../crds/units.ts';
import { formatAge, formatCount, formatRate, formatSeconds } from '../figures.ts';
import type { Finding } from '../findings.ts';
import { type Child, html } from './dom.ts';
import { rateOf, type Sample } from '../history.ts';
import { bar } from './meters.ts';

type Tone = Finding['level'];

interface Card {
  name: string;
  kind?: string;
  state?: [text: string, tone: Tone];
  /** A figure that is false is left out. */
  figures: Record<string, string | false | undefined>;
  extra?: Child[];
}

const SINK_TONES: Record<SinkStatus['state'], Tone> = {
  ok: 'ok',
  throttled: 'warning',
  down: 'fault',
  suspect: 'fault',
};

const ifAny = (count: number | undefined): string | false => !!count && formatCount(count);
const errorText = (text: string | undefined): Child => text !== undefined && html('p', 'error', text);

function rateText(sample: Sample, counter: (status: SidecarStatus) => number | undefined): string {
  const rate = rateOf(sample, counter);
  return rate === undefined ? '…' : formatRate(rate);
}

function card({ name, kind, state, figures, extra = [] }: Card): HTMLElement {
  const rows = Object.entries(figures).flatMap(([label, figure]) =>
    figure === false || figure === undefined ? [] : [html('dt', '', label), html('dd', '', figure)],
  );
  return html(
    'article',
    `card ${state?.[1] === 'ok' ? '' : (state?.[1] ?? '')}`,
    html(
      'div',
      'title',
      html('h3', '', name, kind !== undefined && html('small', 'quiet', ` ${kind}`)),
      state && html('span', `badge ${state[1]}`, state[0]),
    ),
    html('dl', '', ...rows),
    ...extra,
  );
}

function sourceState({ error }: SourceStatus, { gate, phase }: SidecarStatus): Card['state'] {
  if (error) return ['failing', 'fault'];
  if (phase === 'draining' || phase === 'drained') return ['closed', 'warning'];
  return gate === 'held' ? ['held', 'warning'] : ['open', 'ok'];
}

function sourceCards(sample: Sample): Card[] {
  return sample.status.sources.map((source) => ({
    name: source.name,
    kind: source.kind,
    state: sourceState(source, sample.status),
    figures: {
      rate: rateText(
        sample,
        ({ sources }) => sources.find(({ name }) => name === source.name)?.acceptedRecords,
      ),
      accepted: formatCount(source.acceptedRecords),
      refused: ifAny(source.refusedRequests),
      'in the broker': ifAny(source.lagRecords),
      connections: ifAny(source.connections),
      ack: source.ack,
    },
    extra: [errorText(source.error ?? source.warning)],
  }));
}

function stepCards(sample: Sample): Card[] {
  return sample.status.steps.map((step, index) => ({
    name: step.kind,
    kind: `step ${index}`,
    figures: {
      rate: rateText(sample, ({ steps }) => steps[index]?.records),
      dropped: ifAny(step.dropped),
      'dead letters': ifAny(step.deadLetters),
    },
  }));
}

function logCard({ log, gate, deadLetters, streams, subscribers, memory }: SidecarStatus): Card {
  const gateState: Card['state'] = gate === 'held' ? ['gate held', 'fault'] : ['gate open', 'ok'];
  return {
    name: 'log',
    state: log.error ? ['cannot write', 'fault'] : gateState,
    figures: {
      backlog: formatBytes(log.backlogBytes),
      room: formatBytes(log.roomBytes),
      stored: formatBytes(log.storedBytes),
      memory: `${formatBytes(memory.usedBytes)} of ${formatBytes(memory.limitBytes)}`,
      'dead letters': ifAny(deadLetters.records),
      streams: ifAny(streams),
      subscribers: ifAny(subscribers),
    },
    extra: [bar(log.backlogBytes / log.roomBytes), errorText(log.error)],
  };
}

function sinkCards(sample: Sample): Card[] {
  const lag = ({ lagRecords, lagBytes }: { lagRecords: number; lagBytes: number }): string =>
    lagRecords > 0 ? `${formatCount(lagRecords)} (${formatBytes(lagBytes)})` : '0';
  const owed = (sink: SinkLag): Card['figures'] => ({
    lag: lag(sink),
    'waiting for a retry': ifAny(sink.waitingRecords ?? 0),
    'oldest owed': sink.oldestOwedSeconds ? formatSeconds(sink.oldestOwedSeconds) : undefined,
  });
  const present = sample.status.sinks.map(
    ({ lastError, ...sink }): Card => ({
      name: sink.name,
      kind: sink.kind,
      state: [sink.state, SINK_TONES[sink.state]],
      figures: {
        rate: rateText(sample, ({ sinks }) => sinks.find(({ name }) => name === sink.name)?.deliveredRecords),
        delivered: formatCount(sink.deliveredRecords),
        ...owed(sink),
        'blocked by': sink.blockedBy?.id,
        retries: ifAny(sink.retries),
        'dead letters': ifAny(sink.deadLetters),
        'last error': lastError !== undefined && `${formatAge(lastError.at, Date.now())} ago`,
      },
      extra: [errorText(lastError?.message)],
    }),
  );
  const removed = sample.status.removedSinks.map(
    (sink): Card => ({ name: sink.name, state: ['removed', 'warning'], figures: owed(sink) }),
  );
  return [...present, ...removed];
}

export function flow(sample: Sample): HTMLElement[] {
  const stage = (title: string, cards: Card[], whenEmpty = ''): HTMLElement => {
    const shown = cards.length > 0 ? cards.map(card) : [html('p', 'card empty', whenEmpty)];
    return html('div', 'stage', html('h2', '', title), ...shown);
  };
  return [
    stage('Sources', sourceCards(sample)),
    stage('Steps', stepCards(sample), 'None: records pass as they came.'),
    stage('Log', [logCard(sample.status)]),
    stage('Sinks', sinkCards(sample), 'None: records are kept for readers.'),
  ];
}
