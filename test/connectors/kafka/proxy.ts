// Stands in front of the broker's proxied listener, and can make it look like an older broker.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { Connection } from '@platformatic/kafka';
import type { KafkaServer } from '../../servers/kafka.ts';
import { defer, type Scope } from '../../support/weir.ts';

const API_VERSIONS = 18;

/** Calls back with each whole message, its length included. */
function onMessages(socket: Socket, take: (message: Buffer) => void) {
  let pending = Buffer.alloc(0);
  socket.on('data', (chunk: Buffer) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readInt32BE(0)) {
      const end = 4 + pending.readInt32BE(0);
      take(pending.subarray(0, end));
      pending = pending.subarray(end);
    }
  });
}

/** Lowers the versions in an answer to ApiVersions 0 to 2, and leaves out a request that has none left. */
function capped(answer: Buffer, caps: Record<number, number>) {
  const rows = Array.from({ length: answer.readInt32BE(10) }, (_, at) =>
    answer.subarray(14 + 6 * at, 20 + 6 * at),
  );
  for (const row of rows) row.writeInt16BE(Math.min(row.readInt16BE(4), caps[row.readInt16BE(0)] ?? -1), 4);
  const kept = rows.filter((row) => row.readInt16BE(2) <= row.readInt16BE(4));
  const result = Buffer.concat([answer.subarray(0, 14), ...kept, answer.subarray(14 + 6 * rows.length)]);
  result.writeInt32BE(result.length - 4, 0);
  result.writeInt32BE(kept.length, 10);
  return result;
}

/** `caps` has the highest version of each request, by its key. As a broker does, it hangs up on a higher one. */
export async function startKafkaProxy(scope: Scope, { proxied }: KafkaServer, caps?: Record<number, number>) {
  const sockets = new Set<Socket>();
  let isRefusing = false;
  const listener = createServer((client) => {
    if (isRefusing) return void client.destroy();
    const broker = connect(proxied.brokerPort, '127.0.0.1');
    const keys: number[] = [];
    for (const socket of [client, broker]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => {}).on('close', () => [client, broker].forEach((each) => each.destroy()));
    }
    onMessages(client, (request) => {
      const [key, version] = [request.readInt16BE(4), request.readInt16BE(6)];
      proxy.used.add(`${key}v${version}`);
      if (caps && version > (caps[key] ?? -1)) {
        proxy.overCap.add(`${key}v${version}`);
        return void client.destroy();
      }
      keys.push(key);
      broker.write(request);
    });
    onMessages(broker, (answer) =>
      client.write(keys.shift() === API_VERSIONS && caps ? capped(answer, caps) : answer),
    );
  });
  await once(listener.listen(proxied.port, '127.0.0.1'), 'listening');
  const proxy = {
    address: `127.0.0.1:${proxied.port}`,
    /** Each request's key and version, such as `1v10`. */
    used: new Set<string>(),
    overCap: new Set<string>(),
    cut: () => sockets.forEach((socket) => socket.destroy()),
    refuse(on: boolean) {
      isRefusing = on;
      if (on) proxy.cut();
    },
    async logsIn(username: string, password: string) {
      const connection = new Connection('test', { sasl: { mechanism: 'SCRAM-SHA-256', username, password } });
      await connection.connect('127.0.0.1', proxied.brokerPort).finally(() => connection.socket.destroy());
      return true;
    },
  };
  defer(scope, () => (proxy.cut(), once(listener.close(), 'close')));
  return proxy;
}
