import { toMilliseconds } from '../../../crds/units.ts';
import { describeReply, HttpClient } from '../../net/http/client.ts';
import type { CheckSink } from '../../sdk/check.ts';

/** A refused login, a proxy's, and a gateway with nothing behind it. */
const FAILURES = [401, 403, 407, 502, 503, 504];

/** It asks with GET, since the application would take any POST for an event. */
export const checkSink: CheckSink<'http'> = async ({ http }, { secrets, signal }) => {
  const { url, headers, tls, proxy, timeout, sign } = http;
  const client = new HttpClient({ headers, tls, proxy, timeoutMs: toMilliseconds(timeout) }, secrets);
  const reply = await client
    .request({ method: 'GET', url: new URL(url), signal })
    .finally(() => client.close());
  const found = `${describeReply(reply)} to a GET`;
  if (sign && (reply.status === 401 || reply.status === 403)) return `${found}, which bore no signature`;
  if (FAILURES.includes(reply.status)) throw new Error(found);
  return reply.status < 300 ? found : `${found}; whether it takes a POST was not tried`;
};
