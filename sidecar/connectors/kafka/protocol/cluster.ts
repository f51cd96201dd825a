// The connections to one cluster. The library supplies connections, SASL and most
// request codecs. Its Consumer and Producer are not used: the one decompresses a whole fetch at once
// with no bound, and the other takes headers as a Map and cannot repeat a failed send's sequences.
import { isIP } from 'node:net';
import { Connection, protocolErrors, protocolErrorsCodesById } from '@platformatic/kafka';
import type { KafkaClusterSpec } from '../../../../crds/connectors/kafka.ts';
import { splitAddress } from '../../../base/address.ts';
import type { Secrets } from '../../../base/secrets.ts';
import { CONNECTION_AGE_MS_MAX } from '../../../net/connection-age.ts';
import { Login } from './login.ts';
import { addressOf, type Broker, type Topic } from './partitions.ts';
import { METADATA, Session, UnsupportedRequestError } from './versions.ts';

const CLIENT_ID = 'weir';
const CONNECT_TIMEOUT_MS = 10_000;
export const REQUEST_TIMEOUT_MS = 20_000;
/** Below the ten minutes after which a broker closes an idle connection itself. */
const IDLE_MS_MAX = 300_000;

/** A broker answers a connection's requests in order, so those that wait get a connection of their own. */
export interface Channel {
  name: string;
  timeoutMs: number;
}
const SHARED: Channel = { name: 'shared', timeoutMs: REQUEST_TIMEOUT_MS };

const MISDIRECTED = new Set(['NOT_LEADER_OR_FOLLOWER', 'FENCED_LEADER_EPOCH']);
const NO_TOPIC_ID = '00000000-0000-0000-0000-000000000000';

type Question<Answer> = (session: Session) => Promise<Answer>;

interface PooledConnection {
  connection: Connection;
  ready: Promise<void>;
  session?: Promise<Session>;
  /** After this it takes no new request, so that the broker's name is looked up again. */
  agedAtMs: number;
  requestsUnderWay: number;
}

/** An error code in a broker's answer. */
export class KafkaError extends Error {
  readonly id: string;

  constructor(subject: string, code: number) {
    const id = errorId(code);
    super(`${subject}: ${protocolErrors[id]?.message ?? 'unknown error'} (${id})`);
    this.id = id;
  }
}

export function errorId(code: number): string {
  return protocolErrorsCodesById[code] ?? `error ${code}`;
}

export class Cluster {
  readonly #spec: KafkaClusterSpec;
  readonly #secrets: Secrets;
  readonly #seeds: Broker[];
  readonly #connections = new Map<string, PooledConnection>();
  /** Replaced for their age, and open until their last request has ended. */
  readonly #aged = new Set<PooledConnection>();
  readonly #login: Login | undefined;
  #brokers: Broker[] = [];
  #lastAnswered: Broker | undefined;
  #isMisinformed = false;
  #closed = false;

  /** Throws if a secret cannot be read. */
  constructor(spec: KafkaClusterSpec, secrets: Secrets) {
    if (spec.tls) secrets.clientTls(spec.tls);
    this.#login = spec.sasl && new Login(spec.sasl, secrets);
    this.#spec = spec;
    this.#secrets = secrets;
    this.#seeds = spec.brokers.map(splitAddress);
  }

  /** Resolves to the answer even when it holds error codes: they may concern only a part of it. */
  async ask<Answer>(broker: Broker, question: Question<Answer>, channel = SHARED): Promise<Answer> {
    const pooled = this.#connectionTo(broker, channel);
    pooled.requestsUnderWay++;
    try {
      await pooled.ready.catch((error: unknown) => {
        throw new Error(`cannot connect to ${addressOf(broker)}: ${innermostMessage(error)}`);
      });
      pooled.session ??= Session.open(pooled.connection);
      return await pooled.session
        .then(question)
        .catch((error: unknown) => this.#answerIn<Answer>(error, broker));
    } finally {
      if (--pooled.requestsUnderWay === 0 && this.#aged.delete(pooled)) hangUp(pooled.connection);
    }
  }

  /** For requests that any broker can answer. */
  async askAny<Answer>(question: Question<Answer>): Promise<Answer> {
    if (this.#isMisinformed) {
      const last = this.#lastAnswered && addressOf(this.#lastAnswered);
      const at = this.#brokers.findIndex((broker) => addressOf(broker) === last);
      this.#lastAnswered = this.#brokers[(at + 1) % this.#brokers.length];
      this.#isMisinformed = false;
    }
    const candidates = [
      ...(this.#lastAnswered ? [this.#lastAnswered] : []),
      ...this.#seeds,
      ...this.#brokers,
    ];
    let firstError: unknown;
    for (const broker of new Map(candidates.map((each) => [addressOf(each), each])).values()) {
      try {
        const answer = await this.ask(broker, question);
        this.#lastAnswered = broker;
        return answer;
      } catch (error) {
        firstError ??= error;
      }
    }
    throw firstError;
  }

  /** A broker that has lost its controller goes on naming former leaders, so another is asked next. */
  noteFault(error: unknown): void {
    if (error instanceof KafkaError && MISDIRECTED.has(error.id)) this.#isMisinformed = true;
  }

  /** All that the user may see, but for Kafka's own. */
  async listTopics(): Promise<string[]> {
    const { topics } = await this.askAny((session) => session.send(METADATA, null, false));
    return topics.flatMap(({ name, isInternal }) => (name && !isInternal ? [name] : []));
  }

  async describe(topics: readonly string[], create = false): Promise<Map<string, Topic>> {
    const answer = await this.askAny((session) => session.send(METADATA, [...topics], create));
    const brokers = new Map(answer.brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#brokers = [...brokers.values()];
    return new Map(
      answer.topics.map(({ name, topicId, errorCode, partitions }) => {
        const ordered = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex);
        const topic: Topic = {
          id: topicId === NO_TOPIC_ID ? undefined : topicId,
          leaders: ordered.map(({ leaderId }) => brokers.get(leaderId)),
          leaderEpochs: ordered.map(({ leaderEpoch }) => leaderEpoch),
          errorCode,
        };
        return [name ?? '', topic];
      }),
    );
  }

  /** Fails every request that is under way. */
  disconnect(): void {
    for (const { connection } of [...this.#connections.values(), ...this.#aged]) hangUp(connection);
    this.#connections.clear();
    this.#aged.clear();
  }

  close(): void {
    this.#closed = true;
    this.disconnect();
    this.#login?.close();
  }

  /** The library throws for an answer with an error code. Any other failure is thrown on. */
  #answerIn<Answer>(error: unknown, broker: Broker): Answer {
    const { response } = error as { response?: Answer };
    if (response) return response;
    if (error instanceof UnsupportedRequestError) throw new Error(`${addressOf(broker)} ${error.message}`);
    const hint = this.#spec.sasl ? '' : '; if this lasts, check whether it needs sasl or tls';
    throw new Error(`no answer from ${addressOf(broker)}: ${innermostMessage(error)}${hint}`);
  }

  #connectionTo(broker: Broker, channel: Channel): PooledConnection {
    if (this.#closed) throw new Error('the client is closed');
    const key = `${channel.name} ${addressOf(broker)}`;
    const known = this.#connections.get(key);
    if (known && performance.now() < known.agedAtMs) return known;
    if (known) {
      this.#connections.delete(key);
      if (known.requestsUnderWay > 0) this.#aged.add(known);
      else hangUp(known.connection);
    }
    const connection = this.#newConnection(channel);
    const forget = (): void => {
      if (this.#connections.get(key)?.connection !== connection) return;
      this.#connections.delete(key);
      // Later, so that the requests under way fail with the cause and not with the hang-up.
      setImmediate(hangUp, connection);
    };
    connection.on('error', forget).on('closing', forget).on('close', forget);
    const ready = connection.connect(broker.host, broker.port) as Promise<void>;
    ready.catch(forget);
    const agedAtMs = isIP(broker.host) ? Infinity : performance.now() + CONNECTION_AGE_MS_MAX;
    const pooled = { connection, ready, agedAtMs, requestsUnderWay: 0 };
    this.#connections.set(key, pooled);
    return pooled;
  }

  /** Certificates are read for each connection, so new values apply in place. */
  #newConnection({ timeoutMs }: Channel): Connection {
    const { tls } = this.#spec;
    return new Connection(CLIENT_ID, {
      connectTimeout: CONNECT_TIMEOUT_MS,
      requestTimeout: timeoutMs,
      connectionsMaxIdle: IDLE_MS_MAX,
      tls: tls && this.#secrets.clientTls(tls),
      sasl: this.#login?.options,
    });
  }
}

function hangUp(connection: Connection): void {
  connection.close(() => {});
  connection.socket?.destroy();
}

/** The library wraps a cause in up to four errors, and only the last says what to mend. */
function innermostMessage(error: unknown): string {
  const { cause, errors, message } = error as Error & { errors?: unknown[] };
  const inner = errors?.[0] ?? cause;
  return inner instanceof Error ? innermostMessage(inner) : message.trim();
}
