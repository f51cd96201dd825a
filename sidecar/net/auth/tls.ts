import { createPrivateKey, X509Certificate } from 'node:crypto';
import type { Server, TlsOptions } from 'node:tls';
import type { ServerTls } from '../../../crds/fields.ts';
import type { SidecarContext } from '../../sdk/context.ts';
import type { Secrets } from '../../base/secrets.ts';

/** A TLS server that follows its secrets' values until it emits `close`. */
export function createTlsServer(
  tls: ServerTls,
  { secrets, logger }: Pick<SidecarContext, 'secrets' | 'logger'>,
  options: TlsOptions,
): Server {
  // Importing node:tls as a module would load the public authorities, also where nothing uses TLS.
  const { createServer } = process.getBuiltinModule('node:tls');
  let server: Server;
  try {
    server = createServer({ ...options, ...checkedOptions(tls, secrets) });
  } catch (error) {
    throw new Error(`cannot use the TLS certificate and key: ${(error as Error).message}`);
  }
  const detach = secrets.onChange(() => {
    try {
      server.setSecureContext(checkedOptions(tls, secrets));
    } catch (error) {
      // The certificate and its key may be replaced one after the other.
      logger.warn(
        { reason: (error as Error).message },
        'keeping the last TLS certificate: the new one is unusable',
      );
    }
  });
  return server.on('tlsClientError', (_error, socket) => socket.destroy()).once('close', detach);
}

/** Node takes a key of another algorithm, and an authority with no certificate, and then fails every handshake. */
function checkedOptions(tls: ServerTls, secrets: Secrets): TlsOptions {
  const options = secrets.serverTls(tls);
  if (!new X509Certificate(options.cert).checkPrivateKey(createPrivateKey(options.key))) {
    throw new Error("the key is not the certificate's");
  }
  if (options.ca?.includes('CERTIFICATE-----') === false)
    throw new Error('clientCa holds no certificate in PEM');
  return options;
}
