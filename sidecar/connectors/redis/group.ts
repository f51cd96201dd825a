// The commands that concern one consumer group on one stream.
import type { Connection } from './connection.ts';

/** No entry lies after it, so reading one's own history from here returns nothing. */
const END_OF_HISTORY = '18446744073709551615-0';
/** Atomic, since deleting a consumer also forgets its pending entries. */
const DELETE_IF_EMPTY = `if #redis.call('XPENDING', KEYS[1], ARGV[1], '-', '+', 1, ARGV[2]) == 0 then
  redis.call('XGROUP', 'DELCONSUMER', KEYS[1], ARGV[1], ARGV[2])
end`;

type Info = Map<string, Buffer | number | null>;

export class StreamGroup {
  readonly #connection: Connection;
  readonly #key: string;
  readonly #group: string;
  #hasExisted = false;
  /** Many versions of Redis go on counting as unread what was trimmed before the group read it. */
  #overcount = 0;

  constructor(connection: Connection, key: string, group: string) {
    this.#connection = connection;
    this.#key = key;
    this.#group = group;
  }

  /** Also makes the stream. An existing group keeps its place. */
  async create(from: 'earliest' | 'latest'): Promise<void> {
    // Asked first, so that a user who may not create groups can still use one.
    if (await this.#describe().catch(() => undefined)) return;
    // A group that was lost with its stream must not skip what has been added since.
    const start = from === 'earliest' || this.#hasExisted ? '0' : '$';
    await this.#connection
      .call('xgroup', ['CREATE', this.#key, this.#group, start, 'MKSTREAM'])
      .catch((error: Error) => {
        if (!error.message.includes('BUSYGROUP')) throw error;
      });
  }

  /** Takes nothing, but counts as activity: a consumer that is paused must not look departed. */
  async showAlive(consumer: string): Promise<void> {
    await this.#connection.call('xreadgroup', [
      'GROUP',
      this.#group,
      consumer,
      'STREAMS',
      this.#key,
      END_OF_HISTORY,
    ]);
  }

  async consumers(): Promise<{ name: string; silentMs: number; pending: number }[]> {
    const consumers = await this.#info('CONSUMERS', this.#group);
    return consumers.map((each) => ({
      name: String(each.get('name')),
      silentMs: Number(each.get('idle')),
      pending: Number(each.get('pending')),
    }));
  }

  async pendingIds(consumer: string, after: string | undefined, count: number): Promise<string[]> {
    const range = [after ? `(${after}` : '-', '+', count];
    const pending = await this.#connection.call<[Buffer][]>('xpending', [
      this.#key,
      this.#group,
      ...range,
      consumer,
    ]);
    return pending.map(([id]) => id.toString());
  }

  async hasEntry(start: string, end = start): Promise<boolean> {
    return (await this.#connection.call<unknown[]>('xrange', [this.#key, start, end, 'COUNT', 1])).length > 0;
  }

  async acknowledge(ids: readonly string[]): Promise<void> {
    await this.#connection.call('xack', [this.#key, this.#group, ...ids]);
  }

  /** Only tidies up, so it may fail: a user need not be allowed to run scripts. */
  async forgetIfEmpty(consumer: string): Promise<void> {
    await this.#connection
      .call('eval', [DELETE_IF_EMPTY, 1, this.#key, this.#group, consumer])
      .catch(() => {});
  }

  /** Entries that are unread or pending, for the whole group. */
  async lag(): Promise<number> {
    const info = await this.#describe();
    if (!info) return 0;
    const pending = Number(info.get('pending'));
    // Redis cannot count the unread after deletions, nor before version 7; the length is then their bound.
    const counted = Number(info.get('lag') ?? Infinity);
    if (counted === 0 || !(await this.hasEntry(`(${String(info.get('last-delivered-id'))}`, '+'))) {
      this.#overcount = Number.isFinite(counted) ? counted : 0;
      return pending;
    }
    if (counted <= this.#overcount) this.#overcount = 0;
    return (
      Math.min(counted - this.#overcount, await this.#connection.call<number>('xlen', [this.#key])) + pending
    );
  }

  async #describe(): Promise<Info | undefined> {
    const info = (await this.#info('GROUPS')).find((each) => String(each.get('name')) === this.#group);
    this.#hasExisted ||= info !== undefined;
    return info;
  }

  async #info(subject: string, ...args: string[]): Promise<Info[]> {
    const rows = await this.#connection.call<(Buffer | number | null)[][]>('xinfo', [
      subject,
      this.#key,
      ...args,
    ]);
    return rows.map(
      (row) => new Map(row.flatMap((name, at) => (at % 2 ? [] : [[String(name), row[at + 1]]]))),
    );
  }
}
