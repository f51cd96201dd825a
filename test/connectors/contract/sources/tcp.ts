import { connect } from 'node:tls';
import { createAuthority, writeTlsFiles } from '../../../support/certificates.ts';
import { freePort, scratchDirectory } from '../../../support/weir.ts';
import type { SourceFixture } from '../fixture.ts';

function frame(value: string) {
  const bytes = Buffer.from(`....${value}`);
  bytes.writeUInt32BE(bytes.length - 4);
  return bytes;
}

export default (async (scope) => {
  const [port, directory] = [await freePort(), scratchDirectory(scope)];
  let authority = await createAuthority();
  return {
    spec: { tcp: { port, framing: 'length', tls: writeTlsFiles(directory, await authority.issue()) } },
    async send(values) {
      const socket = connect({ host: '127.0.0.1', port, ca: authority.ca });
      socket.write(Buffer.concat(values.map(frame)));
      let answers = 0;
      for await (const chunk of socket) if ((answers += chunk.length) === values.length) return;
      throw new Error('the connection was closed');
    },
    async changeSecret() {
      authority = await createAuthority('Next authority');
      const identity = await authority.issue();
      return () => void writeTlsFiles(directory, identity);
    },
  };
}) satisfies SourceFixture;
