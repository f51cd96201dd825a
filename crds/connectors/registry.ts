// Every kind of source and sink. `sidecar/connectors/registry.ts` has the code for each.
import { aeronSinkKind, aeronSourceKind } from './aeron.ts';
import { clickhouseSinkKind } from './clickhouse.ts';
import { elasticsearchSinkKind } from './elasticsearch.ts';
import { fileSinkKind } from './file.ts';
import { grpcSinkKind, grpcSourceKind } from './grpc.ts';
import { httpSinkKind, httpSourceKind } from './http.ts';
import { kafkaSinkKind, kafkaSourceKind } from './kafka.ts';
import { otlpSinkKind } from './otlp.ts';
import { pollSourceKind } from './poll.ts';
import { postgresSinkKind } from './postgres.ts';
import { redisSourceKind } from './redis.ts';
import { s3SinkKind } from './s3.ts';
import { stdoutSinkKind } from './stdout.ts';
import { syslogSourceKind } from './syslog.ts';
import { tcpSourceKind } from './tcp.ts';
import { webhookSourceKind } from './webhook.ts';

export const SOURCE_KINDS = {
  http: httpSourceKind,
  webhook: webhookSourceKind,
  grpc: grpcSourceKind,
  tcp: tcpSourceKind,
  syslog: syslogSourceKind,
  kafka: kafkaSourceKind,
  redis: redisSourceKind,
  poll: pollSourceKind,
  aeron: aeronSourceKind,
};

export const SINK_KINDS = {
  http: httpSinkKind,
  grpc: grpcSinkKind,
  otlp: otlpSinkKind,
  kafka: kafkaSinkKind,
  aeron: aeronSinkKind,
  postgres: postgresSinkKind,
  clickhouse: clickhouseSinkKind,
  elasticsearch: elasticsearchSinkKind,
  s3: s3SinkKind,
  file: fileSinkKind,
  stdout: stdoutSinkKind,
};
