// KEDA's external scaler. KEDA sets no deadline on these calls, so each is answered from memory.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import {
  type handleServerStreamingCall,
  type handleUnaryCall,
  Server,
  ServerCredentials,
  type ServerWritableStream,
  type ServiceDefinition,
  status,
} from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { keyOf } from '../names.ts';

const METRIC_NAME = 'scaling-pressure';
const CONNECTION_AGE_MS_MAX = 300_000;
const CLOSE_MS_MAX = 1000;
const REQUEST_BYTES_MAX = 64 * 1024;

export const SCALER_SERVICE = loadSync(join(import.meta.dirname, '../../proto/externalscaler.proto'), {
  defaults: true,
  longs: Number,
})['externalscaler.ExternalScaler'] as ServiceDefinition;

interface ScaledObjectRef {
  name: string;
  namespace: string;
  scalerMetadata: Record<string, string | undefined>;
}

export interface ScalerAnswer {
  targetPressure: number;
  /** False for a pipeline that may sleep, or was set to no replicas: KEDA would raise that too. */
  active(): boolean;
  metric(): number;
}

/** Gives `undefined` for a pipeline that is unknown or has no autoscaling. */
export type ScalerSource = (namespace: string, name: string) => ScalerAnswer | undefined;

export interface Scaler {
  port: number;
  /** Tells KEDA at once if the pipeline is active. */
  announce(pipelineKey: string): void;
  close(): Promise<void>;
}

export async function serveScaler(address: string, source: ScalerSource): Promise<Scaler> {
  const find = (ref: ScaledObjectRef | null) =>
    ref ? source(ref.namespace, ref.scalerMetadata.pipeline ?? ref.name) : undefined;
  const unary =
    <Request>(
      refOf: (request: Request) => ScaledObjectRef | null,
      reply: (answer: ScalerAnswer, target: number) => object,
    ): handleUnaryCall<Request, object> =>
    ({ request }, callback) => {
      const ref = refOf(request);
      const answer = find(ref);
      // The HPA divides by the ScaledObject's target, which lags behind the spec's, and for good if that is refused.
      const target = Number(ref?.scalerMetadata.targetPressure);
      if (answer) callback(null, reply(answer, target > 0 ? target : answer.targetPressure));
      else callback({ code: status.NOT_FOUND, details: 'no such StreamPipeline with autoscaling' });
    };
  const itself = (ref: ScaledObjectRef) => ref;
  // KEDA acts on each `true` at once, and ignores `false`.
  const streams = new Map<ServerWritableStream<ScaledObjectRef, object>, string>();
  const streamIsActive: handleServerStreamingCall<ScaledObjectRef, object> = (call) => {
    const { namespace, name, scalerMetadata } = call.request;
    streams.set(call, keyOf({ namespace, name: scalerMetadata.pipeline ?? name }));
    call.on('error', () => {}).once('close', () => streams.delete(call));
    call.write({ result: find(call.request)?.active() ?? false });
  };

  const server = new Server({
    'grpc.max_connection_age_ms': CONNECTION_AGE_MS_MAX,
    'grpc.max_receive_message_length': REQUEST_BYTES_MAX,
  });
  server.addService(SCALER_SERVICE, {
    IsActive: unary(itself, (answer) => ({ result: answer.active() })),
    StreamIsActive: streamIsActive,
    GetMetricSpec: unary(itself, (_, target) => ({
      metricSpecs: [{ metricName: METRIC_NAME, targetSize: target, targetSizeFloat: target }],
    })),
    GetMetrics: unary(
      (request: { scaledObjectRef: ScaledObjectRef | null }) => request.scaledObjectRef,
      (answer, target) => {
        const value = (answer.metric() * target) / answer.targetPressure;
        return {
          metricValues: [{ metricName: METRIC_NAME, metricValue: Math.ceil(value), metricValueFloat: value }],
        };
      },
    ),
  });
  const port = await promisify(server.bindAsync.bind(server))(address, ServerCredentials.createInsecure());
  return {
    port,
    announce(pipelineKey) {
      for (const [call, key] of streams)
        if (key === pipelineKey && find(call.request)?.active()) call.write({ result: true });
    },
    async close() {
      // After any other end than OK, KEDA waits ever longer before it calls again.
      for (const call of streams.keys()) call.end();
      streams.clear();
      await Promise.race([
        promisify(server.tryShutdown.bind(server))(),
        sleep(CLOSE_MS_MAX, undefined, { ref: false }),
      ]);
      server.forceShutdown();
    },
  };
}
