import { toMilliseconds } from '../../../crds/units.ts';
import { describeReply, HttpClient } from '../../net/http/client.ts';
import type { CheckSource } from '../../sdk/check.ts';

export const checkSource: CheckSource<'poll'> = async ({ poll }, { secrets, signal }) => {
  const client = new HttpClient({ ...poll, timeoutMs: toMilliseconds(poll.timeout) }, secrets);
  const headers = { accept: 'application/json' };
  const request = client.request({ method: 'GET', url: new URL(poll.url), headers, signal });
  const reply = await request.finally(() => client.close());
  if (reply.status >= 300) throw new Error(describeReply(reply));
  return describeReply(reply);
};
