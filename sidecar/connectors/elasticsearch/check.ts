import { describeReply, redactUrl } from '../../net/http/client.ts';
import type { CheckSink } from '../../sdk/check.ts';
import { clientFor } from './client.ts';

export const checkSink: CheckSink<'elasticsearch'> = async ({ elasticsearch: spec }, { secrets, signal }) => {
  const client = clientFor(spec, secrets);
  const reply = await client.request({ signal }).finally(() => client.http.close());
  const body = reply.body.toString();
  // A login that may only write is not told the version. A wrong one gets 401.
  if (reply.status === 403 && body.includes('security_exception'))
    return `${redactUrl(reply.url)} knows the login; writing was not tried`;
  if (reply.status !== 200) throw new Error(describeReply(reply));
  const version = /"number"\s*:\s*"([\w.-]{1,32})"/.exec(body)?.[1];
  if (!version) throw new Error(`${describeReply(reply)}, but not as Elasticsearch or OpenSearch does`);
  return `${redactUrl(reply.url)} runs version ${version}; writing was not tried`;
};
