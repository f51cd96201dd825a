// A real local gRPC server that collects what a sink sends, as bytes, and can be told to fail.
import { promisify } from 'node:util';
import * as grpc from '@grpc/grpc-js';
import { SIGNALS } from '../../sidecar/codec/otlp/signal.ts';
import { INGEST } from './grpc.ts';
import { defer, type Scope } from './weir.ts';

export interface ReceivedCall {
  path: string;
  body: Buffer;
  metadata: grpc.Metadata;
  atMs: number;
}

/** A reply, a failure, or undefined for a full success. */
export type CallAnswer = Buffer | Partial<grpc.StatusObject> | undefined;

function success({ path, body }: ReceivedCall) {
  if (path !== INGEST.Publish.path) return Buffer.alloc(0);
  return INGEST.Publish.responseSerialize({
    accepted: INGEST.Publish.requestDeserialize(body).records.length,
  });
}

export async function startGrpcReceiver(scope: Scope, port = 0, options: grpc.ServerOptions = {}) {
  const server = new grpc.Server(options);
  const receiver = {
    port,
    /** Every call, and those that were not failed. */
    calls: [] as ReceivedCall[],
    taken: [] as ReceivedCall[],
    answer: (_call: ReceivedCall): CallAnswer => undefined,
  };
  const same = (bytes: Buffer) => bytes;
  for (const path of [INGEST.Publish.path, ...SIGNALS.map(({ service }) => `/${service}/Export`)]) {
    const serve: grpc.handleUnaryCall<Buffer, Buffer> = ({ request, metadata }, reply) => {
      const call = { path, body: request, metadata, atMs: Date.now() };
      receiver.calls.push(call);
      const answer = receiver.answer(call) ?? success(call);
      if (!Buffer.isBuffer(answer)) return reply(answer);
      receiver.taken.push(call);
      reply(null, answer);
    };
    server.register(path, serve, same, same, 'unary');
  }
  const bind = promisify(server.bindAsync.bind(server));
  receiver.port = await bind(`127.0.0.1:${port}`, grpc.ServerCredentials.createInsecure());
  defer(scope, () => server.forceShutdown());
  return receiver;
}
