// The gRPC services of one source. Every call passes one interceptor, which admits it and, for a
// method that writes, hands it to an IngestCall.
import type { Http2Server, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import {
  type ConnectionInjector,
  logVerbosity,
  Server,
  ServerCredentials,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerListener,
  setLogVerbosity,
} from '@grpc/grpc-js';
import { SIGNALS } from '../../codec/otlp/signal.ts';
import { tokenIn } from '../../net/auth/tokens.ts';
import { exportMethod } from '../otlp/grpc.ts';
import { CALL_BYTES } from './memory-budget.ts';
import { type CallSettings, IngestCall } from './call.ts';
import type { Connection, OpenCall } from './connection.ts';
import { checkHeaderBytes, dropDistantTimeout, measureHeaders } from './headers.ts';
import { addHealth, asBytes, HEALTH_SERVICE, NOT_SERVING, WATCH_PATH } from './health.ts';
import type { Method } from '../../net/grpc/method.ts';
import { guardPlainCall } from './plain-call.ts';
import { Publish } from './publish.ts';
import { addReflection } from './reflection.ts';
import { type CallStatus, denial, reasonOf, statusOf, unavailable } from './status.ts';

const INGEST_SERVICE = 'weir.v1.Ingest';
const CONNECTION_CALLS_MAX = 128;
const SESSION_MEMORY_MB_MAX = 4;

// It would print a metadata value that it finds invalid, which may be a token.
if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);

export interface ServerSettings extends CallSettings {
  connectionOf: (socket: Socket) => Connection | undefined;
}

export class GrpcServer {
  readonly #settings: ServerSettings;
  readonly #methods: Map<string, Method>;
  readonly #server: Server;
  readonly #injector: ConnectionInjector;
  /** Of the call that is starting: grpc-js goes from its headers to the interceptor in one turn. */
  #headerBytes = 0;

  constructor(settings: ServerSettings) {
    const { limits } = settings;
    this.#settings = settings;
    this.#methods = new Map([
      [`/${INGEST_SERVICE}/Publish`, new Publish(false, limits.recordBytes)],
      [`/${INGEST_SERVICE}/PublishStream`, new Publish(true, limits.recordBytes)],
      ...SIGNALS.map((signal) => [`/${signal.service}/Export`, exportMethod(signal, limits)] as const),
    ]);
    this.#server = new Server({
      'grpc.enable_channelz': 0,
      'grpc.max_concurrent_streams': CONNECTION_CALLS_MAX,
      'grpc-node.max_session_memory': SESSION_MEMORY_MB_MAX,
      interceptors: [({ path }, call) => this.#intercept(path, call)],
    });
    // The interceptor never passes these calls on, so they need no handler.
    for (const path of this.#methods.keys()) this.#server.register(path, () => {}, asBytes, asBytes, 'bidi');
    addHealth(this.#server, [INGEST_SERVICE, ...SIGNALS.map(({ service }) => service)]);
    addReflection(this.#server);
    this.#injector = this.#server.createConnectionInjector(ServerCredentials.createInsecure());
    // A private field of grpc-js, whose version is pinned.
    const [http2] = (
      this.#server as unknown as { http2Servers: Map<Http2Server, unknown> }
    ).http2Servers.keys();
    http2.on('session', (session) => {
      const connection = settings.connectionOf(session.socket);
      if (connection) connection.begin(session, settings.readTimeoutMs);
      else session.destroy();
    });
    http2.prependListener('stream', (_stream, headers: IncomingHttpHeaders, _flags, rawHeaders: string[]) => {
      this.#headerBytes = measureHeaders(rawHeaders);
      dropDistantTimeout(headers);
    });
  }

  /** Takes a socket that is plain, or whose TLS handshake is done. */
  serve(socket: Socket): void {
    this.#injector.injectConnection(socket);
    socket.resume();
  }

  close(): void {
    this.#server.forceShutdown();
  }

  #intercept(path: string, call: ServerInterceptingCallInterface): ServerInterceptingCall {
    return new ServerInterceptingCall(call, { start: (passOn) => this.#start(path, call, passOn) });
  }

  #start(path: string, call: ServerInterceptingCallInterface, passOn: PassOn): void {
    const { memoryBudget, connectionOf, intake } = this.#settings;
    // Two more private fields.
    const { stream, incomingEncoding } = call as unknown as {
      stream: ServerHttp2Stream;
      incomingEncoding: string;
    };
    // Node also announces a call that was cancelled in the bytes that began it.
    if (!stream.session) return;
    const oversized = checkHeaderBytes(this.#headerBytes);
    if (oversized) {
      intake.countRefusal(reasonOf(oversized));
      call.sendStatus(statusOf(oversized));
      return stopSender(stream);
    }
    const connection = connectionOf(stream.session.socket);
    const health = isHealth(path);
    const callBytes = CALL_BYTES + this.#headerBytes;
    if (
      !connection?.serving ||
      !(health
        ? memoryBudget.takeHealthCall(connection.healthCalls, callBytes)
        : memoryBudget.take(callBytes))
    ) {
      intake.countRefusal('held');
      const reason = connection?.serving ? 'too many calls are open' : 'the connection is closing';
      call.sendStatus(unavailable(reason));
      return stopSender(stream);
    }

    const method = this.#methods.get(path);
    let writing: IngestCall | undefined;
    const open: OpenCall = {
      wind(reason) {
        if (writing) return writing.wind(reason);
        if (path === WATCH_PATH) call.sendMessage(NOT_SERVING, () => {});
        call.sendStatus(unavailable(reason));
      },
    };
    connection.add(open);
    if (health) connection.healthCalls++;
    stream.once('close', () => {
      writing?.cancel();
      memoryBudget.giveBack(callBytes);
      if (health) connection.healthCalls--;
      connection.remove(open);
    });
    passOn({
      onReceiveMetadata: (metadata, next) => {
        const token = tokenIn(metadata.get('authorization')[0]?.toString());
        const denied = this.#authorize(path, token);
        if (denied) call.sendStatus(denied);
        else if (!method) {
          guardPlainCall(stream, incomingEncoding, (problem) => call.sendStatus(statusOf(problem)));
          next(metadata);
        } else {
          const parts = { call, stream, connection, method, token, encoding: incomingEncoding };
          writing = new IngestCall(parts, this.#settings);
          writing.start();
        }
      },
      onCancel() {
        writing?.cancel();
        stopSender(stream);
      },
    });
  }

  /** Health needs no token, since a kubelet's probe has none. Reflection takes any. */
  #authorize(path: string, token: Buffer | undefined): CallStatus | undefined {
    if (isHealth(path)) return undefined;
    const verdict = this.#settings.tokens.check(token, 'write');
    if (!verdict.denied || (verdict.denied === 'forbidden' && !this.#methods.has(path))) return undefined;
    this.#settings.intake.countRefusal(verdict.denied);
    return statusOf(denial(verdict));
  }
}

type PassOn = (listener: ServerListener) => void;

function isHealth(path: string): boolean {
  return path.startsWith(`/${HEALTH_SERVICE}/`);
}

/** After the status has gone out, tells a client that is still sending to stop (RFC 9113, section 8.1). */
function stopSender(stream: ServerHttp2Stream): void {
  if (!stream.readableEnded) setImmediate(() => stream.close());
}
