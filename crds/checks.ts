// The rules that span fields, which the schema cannot state. `weir check` and the operator share them.
import { DEAD_TOPIC } from './fields.ts';
import type { PipelineSpec } from './pipeline.ts';
import { sinkKind, takesRanges } from './sink.ts';
import { listeningPort, sourceKind, sourceKindsWith, sourceTraits } from './source.ts';
import { toBytes, toMilliseconds } from './units.ts';

export type Path = (string | number)[];

export interface Problem {
  path: Path;
  message: string;
}

const SIZE_BOUNDS = [
  { section: 'log', field: 'size', least: '1Mi', most: '1024Ti' },
  { section: 'log', field: 'termLength', least: '64Ki', most: '1Gi' },
  { section: 'limits', field: 'recordBytes', least: '1', most: '256Mi' },
  { section: 'limits', field: 'requestBytes', least: '1', most: '256Mi' },
] as const;

/** As in `spec.sources[0].http`. */
export function formatPath(path: Path): string {
  const parts = path.map((part) => {
    if (typeof part === 'number') return `[${part}]`;
    return /^[\w-]+$/.test(part) ? `.${part}` : `[${JSON.stringify(part)}]`;
  });
  return parts.join('').replace(/^\./, '');
}

/** As in `a, b and c`. */
export function listed(words: readonly string[], conjunction: 'and' | 'or'): string {
  return words.length < 2
    ? words.join('')
    : `${words.slice(0, -1).join(', ')} ${conjunction} ${words.at(-1)}`;
}

function* duplicateNames(items: readonly { name: string }[], path: Path): Generator<Problem> {
  for (const [index, { name }] of items.entries()) {
    const first = items.findIndex((item) => item.name === name);
    if (first === index) continue;
    const message = `the name "${name}" is already used by ${formatPath([...path, first])}`;
    yield { path: [...path, index, 'name'], message };
  }
}

function* portProblems({ sources }: PipelineSpec, adminPort: number | undefined): Generator<Problem> {
  const users = new Map([[`TCP port ${adminPort}`, 'the admin port']]);
  for (const [index, source] of sources.entries()) {
    const listener = listeningPort(source);
    if (!listener) continue;
    const port = `${listener.protocol} port ${listener.port}`;
    const user = users.get(port);
    if (!user) users.set(port, `the source "${source.name}"`);
    else
      yield { path: ['sources', index, sourceKind(source), 'port'], message: `${port} is taken by ${user}` };
  }
}

function* sourceProblems({ sources, log }: PipelineSpec): Generator<Problem> {
  for (const [index, source] of sources.entries()) {
    const path = ['sources', index];
    const kind = sourceKind(source);
    const { takesTokens, callerWaits, namesTopics } = sourceTraits(source);
    if (source.tokens && !takesTokens) {
      yield {
        path: [...path, 'tokens'],
        message: `only ${listed(sourceKindsWith('takesTokens'), 'and')} sources check tokens, not ${kind}`,
      };
    }
    if (source.ack === 'replicated' && !log.bucket) {
      yield { path: [...path, 'ack'], message: 'replicated needs log.bucket' };
    }
    if (
      source.deliveredTimeout !== undefined &&
      !((source.ack === 'delivered' || log.bucket) && callerWaits)
    ) {
      const message = `has an effect only on an ${listed(sourceKindsWith('callerWaits'), 'or')} source with ack: delivered, or with log.bucket`;
      yield { path: [...path, 'deliveredTimeout'], message };
    }
    yield* duplicateNames(source.tokens ?? [], [...path, 'tokens']);
    if (source.topic !== undefined && namesTopics) {
      yield { path: [...path, 'topic'], message: `has no effect on ${kind}: each request names its topic` };
    } else if (source.topic === DEAD_TOPIC) {
      yield { path: [...path, 'topic'], message: `${DEAD_TOPIC} is kept for dead letters` };
    }
  }
}

function* sinkProblems({ sinks, discardSinks }: PipelineSpec): Generator<Problem> {
  for (const [index, sink] of sinks.entries()) {
    const { topics, streams } = sink;
    if (sink.retry && takesRanges(sink)) {
      const message = `a ${sinkKind(sink)} sink retries only while its store is at fault, and never gives up: remove retry`;
      yield { path: ['sinks', index, 'retry'], message };
    }
    if ((topics || streams) && !topics?.length && !streams?.length) {
      const message = 'selects nothing: list a name or a glob, or leave the field out to take everything';
      yield { path: ['sinks', index, topics ? 'topics' : 'streams'], message };
    }
  }
  for (const [index, name] of discardSinks.entries()) {
    if (sinks.some((sink) => sink.name === name)) {
      const message = `"${name}" is still a sink: remove it from sinks to let its backlog go`;
      yield { path: ['discardSinks', index], message };
    }
  }
}

function* sizeProblems(spec: PipelineSpec): Generator<Problem> {
  const sizes = { ...spec.log, ...spec.limits };
  for (const { section, field, least, most } of SIZE_BOUNDS) {
    const bytes = toBytes(sizes[field]);
    if (bytes < toBytes(least) || bytes > toBytes(most)) {
      yield { path: [section, field], message: `expected a size from ${least} to ${most}` };
    } else if (field === 'termLength' && (bytes & (bytes - 1)) !== 0) {
      yield { path: [section, field], message: 'expected a power of two, such as 1Mi, 16Mi or 64Mi' };
    }
  }
}

function* bucketProblems({ log: { bucket, size } }: PipelineSpec): Generator<Problem> {
  if (!bucket) return;
  const path = ['log', 'bucket'];
  if (toBytes(bucket.size) < toBytes(size) || toBytes(bucket.size) > toBytes('1024Ti')) {
    yield { path: [...path, 'size'], message: `expected a size from log.size (${size}) to 1024Ti` };
  }
  for (const [field, least, most] of [
    ['flushInterval', '1ms', '10s'],
    ['takeoverAfter', '1s', '24h'],
  ] as const) {
    const durationMs = toMilliseconds(bucket[field]);
    if (durationMs < toMilliseconds(least) || durationMs > toMilliseconds(most))
      yield { path: [...path, field], message: `expected a duration from ${least} to ${most}` };
  }
}

/** Paths are relative to the spec. With `adminPort`, no source may listen there. */
export function specProblems(spec: PipelineSpec, adminPort?: number): Problem[] {
  const problems = [
    ...duplicateNames(spec.sources, ['sources']),
    ...portProblems(spec, adminPort),
    ...sourceProblems(spec),
    ...duplicateNames(spec.sinks, ['sinks']),
    ...sinkProblems(spec),
    ...sizeProblems(spec),
    ...bucketProblems(spec),
  ];
  const { pauseAbove, resumeBelow } = spec.backpressure;
  if (resumeBelow >= pauseAbove) {
    const message = `must be below pauseAbove (${pauseAbove}), but is ${resumeBelow}`;
    problems.push({ path: ['backpressure', 'resumeBelow'], message });
  }
  return problems;
}
