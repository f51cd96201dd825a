import { endpointUrl } from '../../../crds/connectors/otlp.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import { SIGNALS } from '../../codec/otlp/signal.ts';
import type { CheckSink } from '../../sdk/check.ts';
import { openTransport } from './transport.ts';

/** OTLP asks a server to take an empty export. Many take only one signal, so any one will do. */
export const checkSink: CheckSink<'otlp'> = async ({ otlp }, context) => {
  const url = endpointUrl(otlp) as URL;
  const transport = await openTransport(otlp, url, context);
  let firstFailure: string | undefined;
  try {
    for (const signal of SIGNALS) {
      const result = await transport.export(signal, 'protobuf', NO_BYTES, context.signal);
      if (!('outcome' in result) || result.outcome !== 'retry') return `${url.host} answered an empty export`;
      firstFailure ??= result.reason;
    }
  } finally {
    transport.close();
  }
  throw new Error(firstFailure);
};
