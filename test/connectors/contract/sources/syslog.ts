import { once } from 'node:events';
import { connect } from 'node:tls';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { freePort, scratchDirectory } from '../../../support/weir.ts';
import type { SourceFixture } from '../fixture.ts';

export default (async (scope) => {
  const [port, directory] = [await freePort(), scratchDirectory(scope)];
  let authority = await createAuthority();
  return {
    spec: { syslog: { port, tls: writeTlsFiles(directory, await authority.issue()) } },
    neverAcknowledges: true,
    async send(values) {
      const socket = connect({ host: '127.0.0.1', port, ca: authority.ca });
      await once(socket, 'secureConnect');
      await once(socket.resume().end(values.map((value) => `<14>${value}\n`).join('')), 'finish');
      socket.on('error', () => {});
    },
    async changeSecret() {
      authority = await createAuthority('Next authority');
      const identity = await authority.issue();
      return () => void writeTlsFiles(directory, identity);
    },
  };
}) satisfies SourceFixture;
