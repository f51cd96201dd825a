// The check of every kind in `crds/connectors/registry.ts`, for `weir check --connect`. Each loads on use.
import { type SinkKind, type SinkSpec, type SinkSpecOf, sinkKind } from '../../crds/sink.ts';
import { type SourceKind, type SourceSpec, type SourceSpecOf, sourceKind } from '../../crds/source.ts';
import type { CheckContext, CheckSink, CheckSource } from '../sdk/check.ts';

const listener = () => import('../net/check-listener.ts');

const SOURCES: { [Kind in SourceKind]: () => Promise<{ checkSource: CheckSource<Kind> }> } = {
  http: listener,
  webhook: listener,
  grpc: listener,
  syslog: listener,
  tcp: listener,
  kafka: () => import('./kafka/check.ts'),
  redis: () => import('./redis/check.ts'),
  poll: () => import('./poll/check.ts'),
  aeron: listener,
};

const SINKS: { [Kind in SinkKind]: () => Promise<{ checkSink: CheckSink<Kind> }> } = {
  http: () => import('./http/check.ts'),
  grpc: () => import('./grpc/check.ts'),
  otlp: () => import('./otlp/check.ts'),
  kafka: () => import('./kafka/check.ts'),
  aeron: () => import('./aeron/check.ts'),
  postgres: () => import('./postgres/check.ts'),
  clickhouse: () => import('./clickhouse/check.ts'),
  elasticsearch: () => import('./elasticsearch/check.ts'),
  s3: () => import('./s3/check.ts'),
  file: () => import('./file/check.ts'),
  stdout: () => import('./stdout/check.ts'),
};

export async function checkSource<Kind extends SourceKind>(
  spec: SourceSpec,
  context: CheckContext,
): Promise<string> {
  const module = await SOURCES[sourceKind(spec) as Kind]();
  return module.checkSource(spec as SourceSpecOf<Kind>, context);
}

export async function checkSink<Kind extends SinkKind>(
  spec: SinkSpec,
  context: CheckContext,
): Promise<string> {
  const module = await SINKS[sinkKind(spec) as Kind]();
  return module.checkSink(spec as SinkSpecOf<Kind>, context);
}
