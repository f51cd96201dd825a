// Finds peers that have gone. The keepalive of grpc-js cannot be used: Node sends no PING on a session
// that is closing, and grpc-js takes that for a dead peer and cuts off the calls that were to finish.
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';

const PROBE_INTERVAL_MS = 60_000;
const ANSWER_MS = 20_000;

/** Destroys `socket` if its peer does not begin HTTP/2 within `prefaceMs`, or later falls silent. */
export function keepAlive(
  socket: Socket,
  session: Http2Session,
  prefaceMs: number,
  onAlive: () => void,
): void {
  let timer = setTimeout(() => socket.destroy(), prefaceMs);
  const rest = (): void => {
    clearTimeout(timer);
    timer = setTimeout(probe, PROBE_INTERVAL_MS);
  };
  const probe = (): void => {
    // Any byte counts, since on a slow link the answer may queue behind a message.
    const { bytesRead } = socket;
    timer = setTimeout(() => {
      if (socket.bytesRead === bytesRead) return void socket.destroy();
      rest();
      onAlive();
    }, ANSWER_MS);
    if (session.destroyed) return;
    // A peer must acknowledge SETTINGS too, and those still go out after GOAWAY.
    if (session.closed) session.settings({});
    else session.ping(() => {});
  };
  session.once('remoteSettings', rest);
  socket.once('close', () => clearTimeout(timer));
}
