import { z } from 'zod';
import { clientTls, duration, port, serverTls, size, topic } from '../fields.ts';
import { compression, requestHeaders } from './client-fields.ts';
import { defineSink, defineSource } from './traits.ts';

export const grpcSource = z
  .strictObject({
    port: port.default(4317).describe('The TCP port to listen on.'),
    tls: serverTls.optional(),
    readTimeout: duration
      .default('15s')
      .describe(
        'How long a message may arrive at less than 1,000 bytes a second before its call is ended. 0s is no limit.',
      ),
    maxConnectionAge: duration
      .optional()
      .describe(
        'After about this long, the client is asked to reconnect, so that new replicas get load. 0s is never. Default: 1m in a cluster, else never.',
      ),
  })
  .describe('Take events over gRPC: weir.v1.Ingest and OTLP.');
export type GrpcSourceSpec = z.output<typeof grpcSource>;

export const grpcSink = z
  .strictObject({
    address: z
      .string()
      .max(300)
      .regex(/^(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]+):[0-9]{1,5}$/, 'expected host:port, with no scheme')
      .describe('The server, as host:port. Calls are spread over all the addresses of the host.'),
    topic: topic.optional().describe("Publish everything to this topic. Default: each record's own."),
    concurrency: z
      .int()
      .min(1)
      .max(256)
      .default(8)
      .describe('The most batches under way at once, each a call for each topic.'),
    batchRecords: z.int().min(1).max(100_000).default(2000).describe('The most records in a batch.'),
    batchBytes: size
      .default('512Ki')
      .describe('The most bytes of records in a batch; a larger one goes alone.'),
    timeout: duration.default('30s').describe('How long a call may take.'),
    compression,
    headers: requestHeaders.optional().describe('Metadata for every call, such as authorization.'),
    tls: clientTls.optional(),
  })
  .describe('Publish records to another pipeline, or any weir.v1.Ingest server.');

export const grpcSourceKind = defineSource(grpcSource, {
  speaks: 'grpc',
  listensOn: 'TCP',
  callerWaits: true,
  takesTokens: true,
  namesTopics: true,
});

export const grpcSinkKind = defineSink(grpcSink, {});
