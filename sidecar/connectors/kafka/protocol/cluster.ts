// The connections to one cluster. The library supplies connections, SASL and most
// request codecs. Its Consumer and Producer are not used: the one decompresses a whole fetch at once
// with no bound, and the other takes headers as a Map and cannot repeat a failed send's sequences.
import {
  apiVersionsV1,
  Connection,
  metadataV7,
  metadataV10,
  protocolErrors,
  protocolErrorsCodesById,
} from '@platformatic/kafka';
import type { KafkaClusterSpec } from '../../../../crds/connectors/kafka.ts';
import type { Secrets } from '../../../base/secrets.ts';
import { logIn } from './login.ts';
import { addressOf, type Broker, type Topic } from './partitions.ts';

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

/** Whether the broker at the other end takes this version of a request. */
export type Supports = (api: { key: number; version: number }) => boolean;
type Request<Answer> = (connection: Connection, supports: Supports) => Promise<Answer>;

interface Link {
  connection: Connection;
  ready: Promise<void>;
  supports?: Promise<Supports>;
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
  readonly #connections = new Map<string, Link>();
  #brokers: Broker[] = [];
  #lastAnswered: Broker | undefined;
  #isMisinformed = false;
  #closed = false;

  /** Throws if a secret cannot be read. */
  constructor(spec: KafkaClusterSpec, secrets: Secrets) {
    if (spec.sasl) secrets.read(spec.sasl.password);
    if (spec.tls) secrets.clientTls(spec.tls);
    this.#spec = spec;
    this.#secrets = secrets;
    this.#seeds = spec.brokers.map((address) => {
      const colon = address.lastIndexOf(':');
      return {
        host: address.slice(0, colon).replaceAll(/[[\]]/g, ''),
        port: Number(address.slice(colon + 1)),
      };
    });
  }

  /** Resolves to the answer even when it holds error codes: they may concern only a part of it. */
  async ask<Answer>(broker: Broker, request: Request<Answer>, channel = SHARED): Promise<Answer> {
    const link = await this.#connect(broker, channel).catch((error: unknown) => {
      throw new Error(`cannot connect to ${addressOf(broker)}: ${innermostMessage(error)}`);
    });
    try {
      return await request(link.connection, await (link.supports ??= askVersions(link.connection)));
    } catch (error) {
      const { response } = error as { response?: Answer };
      if (response) return response;
      const hint = this.#spec.sasl ? '' : '; if this lasts, check whether it needs sasl or tls';
      throw new Error(`no answer from ${addressOf(broker)}: ${innermostMessage(error)}${hint}`);
    }
  }

  /** For requests that any broker can answer. */
  async askAny<Answer>(request: Request<Answer>): Promise<Answer> {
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
        const answer = await this.ask(broker, request);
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

  async describe(topics: readonly string[], create = false): Promise<Map<string, Topic>> {
    const answer = await this.askAny<metadataV7.MetadataResponse | metadataV10.MetadataResponse>(
      (connection, supports) =>
        (supports(metadataV10.api) ? metadataV10 : metadataV7).api.async(connection, [...topics], create),
    );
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
    for (const { connection } of this.#connections.values()) hangUp(connection);
    this.#connections.clear();
  }

  close(): void {
    this.#closed = true;
    this.disconnect();
  }

  async #connect(broker: Broker, channel: Channel): Promise<Link> {
    if (this.#closed) throw new Error('the client is closed');
    const key = `${channel.name} ${addressOf(broker)}`;
    let entry = this.#connections.get(key);
    if (!entry) {
      const connection = this.#newConnection(channel);
      const forget = (): void => {
        if (this.#connections.get(key)?.connection !== connection) return;
        this.#connections.delete(key);
        // Later, so that the requests under way fail with the cause and not with the hang-up.
        setImmediate(hangUp, connection);
      };
      connection.on('error', forget).on('closing', forget).on('close', forget);
      entry = { connection, ready: connection.connect(broker.host, broker.port) as Promise<void> };
      entry.ready.catch(forget);
      this.#connections.set(key, entry);
    }
    await entry.ready;
    return entry;
  }

  /** Secrets are read for each connection and each login, so new values apply in place. */
  #newConnection({ timeoutMs }: Channel): Connection {
    const { tls, sasl } = this.#spec;
    return new Connection(CLIENT_ID, {
      connectTimeout: CONNECT_TIMEOUT_MS,
      requestTimeout: timeoutMs,
      connectionsMaxIdle: IDLE_MS_MAX,
      tls: tls && this.#secrets.clientTls(tls),
      sasl: sasl && {
        ...sasl,
        authenticate: logIn,
        password: () => this.#secrets.read(sasl.password).toString(),
      },
    });
  }
}

async function askVersions(connection: Connection): Promise<Supports> {
  // A broker that will not say is taken for an old one.
  const apiKeys = await apiVersionsV1.api.async(connection, CLIENT_ID, '').then(
    (answer) => answer.apiKeys,
    (error: { response?: unknown }) => (error.response ? [] : Promise.reject(error)),
  );
  return ({ key, version }) =>
    apiKeys.some(
      ({ apiKey, minVersion, maxVersion }) =>
        apiKey === key && minVersion <= version && version <= maxVersion,
    );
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
