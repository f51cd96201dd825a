import { randomUUID } from 'node:crypto';
import { githubHook, githubSource } from '../../../support/webhooks.ts';
import { freePort } from '../../../support/weir.ts';
import { post, type SourceFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const [port, secret] = [await freePort(), secretFile(scope)];
  const send = async (value: string) => {
    const { headers } = await githubHook(randomUUID(), value, secret.value);
    await post(`http://127.0.0.1:${port}/github`, value, headers);
  };
  return {
    spec: { webhook: githubSource(port, { secrets: [secret.ref] }).webhook },
    send: (values) => Promise.all(values.map(send)),
    changeSecret: secret.change,
  };
}) satisfies SourceFixture;
