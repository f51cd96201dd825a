import { toMilliseconds } from '../../../crds/units.ts';
import { WireWriter } from '../../codec/protobuf/writer.ts';
import { GrpcClient } from '../../net/grpc/client.ts';
import type { CheckSink } from '../../sdk/check.ts';
import { PUBLISH_PATH } from './sink.ts';

/** It publishes no records. A token may be for some topics only, so it names the sink's if it can. */
export const checkSink: CheckSink<'grpc'> = async ({ grpc, topics = [] }, { secrets, signal }) => {
  const { address, headers, tls, timeout } = grpc;
  const options = { address, headers, tls, gzip: false, timeoutMs: toMilliseconds(timeout) };
  const client = new GrpcClient({ ...options, exhausted: 'retry' }, secrets);
  const topic = grpc.topic ?? topics.find((glob) => !/[*?]/.test(glob));
  const request = new WireWriter().text(1, topic ?? 'check').view();
  const reply = await client.call(PUBLISH_PATH, request, signal).finally(() => client.close());
  if (Buffer.isBuffer(reply) || reply.outcome !== 'retry')
    return `${address} answered a request with no records`;
  if (topic === undefined && reply.reason.includes('PERMISSION_DENIED'))
    return `${address} knows the login, and limits it to some topics`;
  throw new Error(reply.reason);
};
