// grpc.health.v1. Like /readyz, it says SERVING while the gate is held: callers should get refusals.
import { type Server, type ServerUnaryCall, type ServerWritableStream, status } from '@grpc/grpc-js';
import { delimitedField, unlessMalformed } from '../../codec/protobuf/reader.ts';
import { WireWriter } from '../../codec/protobuf/writer.ts';

export const HEALTH_SERVICE = 'grpc.health.v1.Health';
export const WATCH_PATH = `/${HEALTH_SERVICE}/Watch`;

const reply = (servingStatus: number): Buffer => new WireWriter().unsigned(1, servingStatus).finish();
const SERVING = reply(1);
export const NOT_SERVING = reply(2);
const SERVICE_UNKNOWN = reply(3);

export const asBytes = (bytes: Buffer): Buffer => bytes;

export function addHealth(server: Server, services: readonly string[]): void {
  const known = (request: Buffer): boolean =>
    ['', HEALTH_SERVICE, ...services].includes(
      unlessMalformed(() => delimitedField(request, 1).toString()) ?? '?',
    );

  const check = (
    call: ServerUnaryCall<Buffer, Buffer>,
    answer: (error: object | null, reply?: Buffer) => void,
  ): void => {
    if (known(call.request)) answer(null, SERVING);
    else answer({ code: status.NOT_FOUND, details: 'no such service' });
  };
  // The one change that follows, NOT_SERVING, is sent as the connection is wound up.
  const watch = (call: ServerWritableStream<Buffer, Buffer>): void => {
    call.write(known(call.request) ? SERVING : SERVICE_UNKNOWN);
  };
  server.register(`/${HEALTH_SERVICE}/Check`, check, asBytes, asBytes, 'unary');
  server.register(WATCH_PATH, watch, asBytes, asBytes, 'serverStream');
}
