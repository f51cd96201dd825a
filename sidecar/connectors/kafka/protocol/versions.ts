// Every request that Weir sends, in each version that it knows, newest first. The oldest is Kafka 1.0's.
import * as kafka from '@platformatic/kafka';
import { fetchRequest, produceRequest } from './requests.ts';

interface Version<Args extends unknown[], Answer> {
  key: number;
  version: number;
  async(connection: kafka.Connection, ...args: Args): Promise<Answer>;
}

export interface Request<Args extends unknown[], Answer> {
  name: string;
  versions: Version<Args, Answer>[];
}

/** The library gives all versions of a request the same arguments, and fills in what an old answer lacks. */
function request<Args extends unknown[], Answer>(
  name: string,
  newest: { api: Version<Args, Answer> },
  ...older: { api: object }[]
): Request<Args, Answer> {
  return { name, versions: [newest, ...older].map(({ api }) => api as Version<Args, Answer>) };
}

export const FETCH = { name: 'Fetch', versions: [10, 9, 8, 7, 6, 5, 4].map(fetchRequest) };
export const PRODUCE = { name: 'Produce', versions: [7, 6, 5, 4, 3].map(produceRequest) };
export const PRODUCE_ZSTD = { name: 'Produce with zstd', versions: PRODUCE.versions.slice(0, 1) };
export const METADATA = request(
  'Metadata',
  kafka.metadataV10,
  kafka.metadataV7,
  kafka.metadataV6,
  kafka.metadataV5,
  kafka.metadataV4,
);
export const LIST_OFFSETS = request(
  'ListOffsets',
  kafka.listOffsetsV5,
  kafka.listOffsetsV4,
  kafka.listOffsetsV3,
  kafka.listOffsetsV2,
);
/** Only brokers that have leader epochs are asked. */
export const EPOCH_END = request(
  'OffsetForLeaderEpoch',
  kafka.offsetForLeaderEpochV3,
  kafka.offsetForLeaderEpochV2,
);
export const INIT_PRODUCER_ID = request('InitProducerId', kafka.initProducerIdV1, kafka.initProducerIdV0);
export const FIND_COORDINATOR = request(
  'FindCoordinator',
  kafka.findCoordinatorV2,
  kafka.findCoordinatorV1,
  kafka.findCoordinatorV0,
);
export const JOIN_GROUP = request(
  'JoinGroup',
  kafka.joinGroupV5,
  kafka.joinGroupV4,
  kafka.joinGroupV3,
  kafka.joinGroupV2,
);
export const SYNC_GROUP = request('SyncGroup', kafka.syncGroupV3, kafka.syncGroupV2, kafka.syncGroupV1);
export const HEARTBEAT = request('Heartbeat', kafka.heartbeatV3, kafka.heartbeatV2, kafka.heartbeatV1);
export const LEAVE_GROUP = request('LeaveGroup', kafka.leaveGroupV3, kafka.leaveGroupV2, kafka.leaveGroupV1);
export const OFFSET_COMMIT = request(
  'OffsetCommit',
  kafka.offsetCommitV7,
  kafka.offsetCommitV6,
  kafka.offsetCommitV5,
  kafka.offsetCommitV4,
  kafka.offsetCommitV3,
);
export const OFFSET_FETCH = request(
  'OffsetFetch',
  kafka.offsetFetchV5,
  kafka.offsetFetchV4,
  kafka.offsetFetchV3,
);

/** The broker takes no version of a request that Weir knows. */
export class UnsupportedRequestError extends Error {}

type Offered = readonly { apiKey: number; minVersion: number; maxVersion: number }[];

/** A connection, with the versions that its broker takes. */
export class Session {
  readonly #connection: kafka.Connection;
  /** Undefined for a broker that will not say, which gets the oldest version of each request. */
  readonly #offered: Offered | undefined;

  private constructor(connection: kafka.Connection, offered: Offered | undefined) {
    this.#connection = connection;
    this.#offered = offered;
  }

  static async open(connection: kafka.Connection): Promise<Session> {
    const offered = await kafka.apiVersionsV1.api.async(connection, '', '').then(
      (answer) => answer.apiKeys,
      (error: { response?: unknown }) => (error.response ? undefined : Promise.reject(error)),
    );
    return new Session(connection, offered);
  }

  /** A static member of a group names itself in the newest version of each of these. */
  get hasStaticMembers(): boolean {
    const requests: Request<never, unknown>[] = [
      JOIN_GROUP,
      SYNC_GROUP,
      HEARTBEAT,
      LEAVE_GROUP,
      OFFSET_COMMIT,
    ];
    return requests.every((each) => this.#choose(each) === each.versions[0]);
  }

  supports(request: Request<never, unknown>): boolean {
    return this.#choose(request) !== undefined;
  }

  send<Args extends unknown[], Answer>(
    request: Request<Args, Answer>,
    ...args: NoInfer<Args>
  ): Promise<Answer> {
    const chosen = this.#choose(request);
    if (chosen) return chosen.async(this.#connection, ...args);
    const range = this.#rangeOf(request);
    const offer = range ? `versions ${range.minVersion} to ${range.maxVersion}` : 'no version';
    const known = request.versions.map(({ version }) => version).toReversed();
    throw new UnsupportedRequestError(
      `takes ${offer} of the request ${request.name}, and Weir knows only ${known.join(', ')}`,
    );
  }

  #choose<Args extends unknown[], Answer>(request: Request<Args, Answer>): Version<Args, Answer> | undefined {
    if (!this.#offered) return request.versions.at(-1);
    const range = this.#rangeOf(request);
    return (
      range &&
      request.versions.find(({ version }) => range.minVersion <= version && version <= range.maxVersion)
    );
  }

  #rangeOf({ versions }: { versions: { key: number }[] }): Offered[number] | undefined {
    return this.#offered?.find(({ apiKey }) => apiKey === versions[0].key);
  }
}
