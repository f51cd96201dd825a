import { startReceiver } from '../../support/receiver.ts';
import { freePort, type Scope } from '../../support/weir.ts';
import { secretFile } from './fixture.ts';

/** For a sink that posts over HTTP: a server that wants a token, and the rest of the fixture. */
export async function startGuardedReceiver(scope: Scope) {
  const [receiver, token] = [await startReceiver(scope, { port: await freePort() }), secretFile(scope)];
  receiver.answer = ({ headers }) => (headers.authorization === token.value ? 200 : 401);
  return {
    url: receiver.url,
    headers: [{ name: 'authorization', ...token.ref }],
    stored: () => receiver.records.join(),
    fail: () => receiver.stop(),
    recover: () => receiver.start(),
    changeSecret: token.change,
  };
}
