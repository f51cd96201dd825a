// The code for every kind in `crds/connectors/registry.ts`. Each loads on use, so that a pipeline pays
// only for the libraries that it needs.
import { type SinkKind, type SinkSpec, type SinkSpecOf, sinkKind } from '../../crds/sink.ts';
import { type SourceKind, type SourceSpec, type SourceSpecOf, sourceKind } from '../../crds/source.ts';
import type { CheckContext, CheckSink, CheckSource } from '../sdk/check.ts';
import type { OpenRangeSink, RangeSink } from '../sdk/range-sink.ts';
import type { OpenSink, Sink, SinkContext } from '../sdk/sink.ts';
import type { Source, SourceContext } from '../sdk/source.ts';
import type { HttpServices } from './http/source.ts';

interface SourceCode<Kind extends SourceKind> {
  load(): Promise<{
    start(spec: SourceSpecOf<Kind>, context: SourceContext, services: HttpServices): Promise<Source>;
  }>;
  loadCheck(): Promise<{ checkSource: CheckSource<Kind> }>;
}

interface SinkCode<Kind extends SinkKind> {
  load(): Promise<{ open: OpenSink<Kind> | OpenRangeSink<Kind> }>;
  loadCheck(): Promise<{ checkSink: CheckSink<Kind> }>;
}

const listener = () => import('../net/check-listener.ts');

const SOURCES: { [Kind in SourceKind]: SourceCode<Kind> } = {
  http: { load: () => import('./http/source.ts'), loadCheck: listener },
  webhook: { load: () => import('./webhook/source.ts'), loadCheck: listener },
  grpc: { load: () => import('./grpc/source.ts'), loadCheck: listener },
  syslog: { load: () => import('./syslog/source.ts'), loadCheck: listener },
  tcp: { load: () => import('./tcp/source.ts'), loadCheck: listener },
  kafka: { load: () => import('./kafka/source.ts'), loadCheck: () => import('./kafka/check.ts') },
  redis: { load: () => import('./redis/source.ts'), loadCheck: () => import('./redis/check.ts') },
  poll: { load: () => import('./poll/source.ts'), loadCheck: () => import('./poll/check.ts') },
  aeron: { load: () => import('./aeron/source.ts'), loadCheck: listener },
};

const SINKS: { [Kind in SinkKind]: SinkCode<Kind> } = {
  http: { load: () => import('./http/sink.ts'), loadCheck: () => import('./http/check.ts') },
  grpc: { load: () => import('./grpc/sink.ts'), loadCheck: () => import('./grpc/check.ts') },
  otlp: { load: () => import('./otlp/sink.ts'), loadCheck: () => import('./otlp/check.ts') },
  kafka: { load: () => import('./kafka/sink.ts'), loadCheck: () => import('./kafka/check.ts') },
  aeron: { load: () => import('./aeron/sink.ts'), loadCheck: () => import('./aeron/check.ts') },
  postgres: { load: () => import('./postgres/sink.ts'), loadCheck: () => import('./postgres/check.ts') },
  clickhouse: {
    load: () => import('./clickhouse/sink.ts'),
    loadCheck: () => import('./clickhouse/check.ts'),
  },
  elasticsearch: {
    load: () => import('./elasticsearch/sink.ts'),
    loadCheck: () => import('./elasticsearch/check.ts'),
  },
  s3: { load: () => import('./s3/sink.ts'), loadCheck: () => import('./s3/check.ts') },
  file: { load: () => import('./file/sink.ts'), loadCheck: () => import('./file/check.ts') },
  stdout: { load: () => import('./stdout/sink.ts'), loadCheck: () => import('./stdout/check.ts') },
};

export async function startSource<Kind extends SourceKind>(
  spec: SourceSpec,
  context: SourceContext,
  services: HttpServices,
): Promise<Source> {
  const module = await SOURCES[sourceKind(spec) as Kind].load();
  return module.start(spec as SourceSpecOf<Kind>, context, services);
}

export async function openSink<Kind extends SinkKind>(
  spec: SinkSpec,
  context: SinkContext,
): Promise<Sink | RangeSink> {
  const module = await SINKS[sinkKind(spec) as Kind].load();
  return module.open(spec as SinkSpecOf<Kind>, context);
}

export async function checkSource<Kind extends SourceKind>(
  spec: SourceSpec,
  context: CheckContext,
): Promise<string> {
  const module = await SOURCES[sourceKind(spec) as Kind].loadCheck();
  return module.checkSource(spec as SourceSpecOf<Kind>, context);
}

export async function checkSink<Kind extends SinkKind>(
  spec: SinkSpec,
  context: CheckContext,
): Promise<string> {
  const module = await SINKS[sinkKind(spec) as Kind].loadCheck();
  return module.checkSink(spec as SinkSpecOf<Kind>, context);
}
