// The code for every kind in `crds/connectors/registry.ts`. Each loads on use, so that a pipeline pays
// only for the libraries that it needs.
import { type SinkKind, type SinkSpec, type SinkSpecOf, sinkKind } from '../../crds/sink.ts';
import { type SourceKind, type SourceSpec, type SourceSpecOf, sourceKind } from '../../crds/source.ts';
import type { OpenRangeSink, RangeSink } from '../sdk/range-sink.ts';
import type { OpenSink, Sink, SinkContext } from '../sdk/sink.ts';
import type { Source, SourceContext } from '../sdk/source.ts';
import type { HttpServices } from './http/source.ts';

interface SourceModule<Kind extends SourceKind> {
  start(spec: SourceSpecOf<Kind>, context: SourceContext, services: HttpServices): Promise<Source>;
}

interface SinkModule<Kind extends SinkKind> {
  open: OpenSink<Kind> | OpenRangeSink<Kind>;
}

const SOURCES: { [Kind in SourceKind]: () => Promise<SourceModule<Kind>> } = {
  http: () => import('./http/source.ts'),
  webhook: () => import('./webhook/source.ts'),
  grpc: () => import('./grpc/source.ts'),
  syslog: () => import('./syslog/source.ts'),
  tcp: () => import('./tcp/source.ts'),
  kafka: () => import('./kafka/source.ts'),
  redis: () => import('./redis/source.ts'),
  poll: () => import('./poll/source.ts'),
  aeron: () => import('./aeron/source.ts'),
};

const SINKS: { [Kind in SinkKind]: () => Promise<SinkModule<Kind>> } = {
  http: () => import('./http/sink.ts'),
  grpc: () => import('./grpc/sink.ts'),
  otlp: () => import('./otlp/sink.ts'),
  kafka: () => import('./kafka/sink.ts'),
  aeron: () => import('./aeron/sink.ts'),
  postgres: () => import('./postgres/sink.ts'),
  clickhouse: () => import('./clickhouse/sink.ts'),
  elasticsearch: () => import('./elasticsearch/sink.ts'),
  s3: () => import('./s3/sink.ts'),
  file: () => import('./file/sink.ts'),
  stdout: () => import('./stdout/sink.ts'),
};

export async function startSource<Kind extends SourceKind>(
  spec: SourceSpec,
  context: SourceContext,
  services: HttpServices,
): Promise<Source> {
  const module = await SOURCES[sourceKind(spec) as Kind]();
  return module.start(spec as SourceSpecOf<Kind>, context, services);
}

export async function openSink<Kind extends SinkKind>(
  spec: SinkSpec,
  context: SinkContext,
): Promise<Sink | RangeSink> {
  const module = await SINKS[sinkKind(spec) as Kind]();
  return module.open(spec as SinkSpecOf<Kind>, context);
}
