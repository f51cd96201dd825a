// OTLP/gRPC: the Export method of a signal's service.
import type { Limits } from '../../sdk/context.ts';
import { encodeResponse } from '../../codec/otlp/response.ts';
import type { Signal } from '../../codec/otlp/signal.ts';
import type { Method } from '../../net/grpc/method.ts';
import { ExportStore } from './store.ts';

export function exportMethod(signal: Signal, limits: Limits): Method {
  // One for each of the source's tokens.
  const stores = new Map<string | undefined, ExportStore>();
  return {
    streaming: false,
    topicOf: () => signal.topic,
    store({ message, batch, tokenName }) {
      const store = stores.get(tokenName) ?? new ExportStore(signal, 'protobuf', tokenName, limits);
      stores.set(tokenName, store);
      const { rejectedItems, refusal } = store.add(batch, message);
      const partial = rejectedItems > 0 ? { rejectedItems, message: store.rejection } : undefined;
      return refusal ?? encodeResponse(signal, 'protobuf', partial);
    },
  };
}
