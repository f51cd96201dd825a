import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../../sidecar/base/backoff.ts';
import {
  call,
  describeAnswer,
  isRefusal,
  readJson,
  readToken,
  sourceAdvice,
  type TokenOptions,
  Unreachable,
  urlOf,
} from '../client.ts';
import { complain, print, printable } from '../terminal.ts';
import { readEvents, type ServerEvent } from './events.ts';

/** Three missed keep-alives. */
const SILENCE_MS_MAX = 45_000;

export interface TailOptions extends TokenOptions {
  url: string;
  from: 'now' | 'start';
  after?: string;
  count?: number;
  json?: boolean;
}

function lineOf({ type, id, data = '' }: ServerEvent, json: boolean | undefined): string {
  if (json) return JSON.stringify({ id, ...(type !== 'message' && { event: type }), data });
  // As the stdout sink shows them.
  if (type === 'binary') return JSON.stringify({ base64: data });
  if (type === 'tombstone') return 'null';
  return process.stdout.isTTY ? data.replace(/[^\n\t]+/g, printable) : data;
}

class Tail {
  readonly #url: URL;
  readonly #options: TailOptions;
  #lastId: string | undefined;
  #wanted: number;

  constructor(topic: string, options: TailOptions) {
    this.#url = urlOf(options.url, `/v1/tail/${encodeURIComponent(topic)}`);
    this.#url.searchParams.set('from', options.from);
    this.#options = options;
    this.#lastId = options.after;
    this.#wanted = options.count ?? Infinity;
  }

  /** Resolves to the event stream, or to why it is refused for now. */
  async open(): Promise<IncomingMessage | string> {
    const headers = { accept: 'text/event-stream', ...(this.#lastId && { 'last-event-id': this.#lastId }) };
    const token = readToken(this.#options);
    const reply = await call(this.#url, { headers, token, silenceMsMax: SILENCE_MS_MAX });
    if (reply.statusCode === 200 && reply.headers['content-type']?.startsWith('text/event-stream'))
      return reply;
    const description = describeAnswer(this.#url, reply, await readJson(this.#url, reply));
    if (isRefusal(reply.statusCode ?? 0)) return description;
    throw new Error(description + sourceAdvice(reply.statusCode === 200 ? 404 : reply.statusCode));
  }

  /** True once it has printed all that was wanted; false when the connection ends. */
  async follow(reply: IncomingMessage): Promise<boolean> {
    try {
      for await (const events of readEvents(reply.setEncoding('utf8'))) {
        await print(events.map((event) => this.#take(event)).join(''));
        if (this.#wanted === 0) return true;
      }
    } catch (error) {
      if (error !== reply.errored) throw error;
    }
    return false;
  }

  #take(event: ServerEvent): string {
    this.#lastId = event.id ?? this.#lastId;
    if (event.data === undefined || this.#wanted === 0) return '';
    if (event.type === 'gap') {
      complain(`records may have been missed: ${(JSON.parse(event.data) as { message: string }).message}`);
      if (!this.#options.json) return '';
    } else this.#wanted--;
    return `${lineOf(event, this.#options.json)}\n`;
  }
}

export async function tail(topic: string, options: TailOptions): Promise<void> {
  const reader = new Tail(topic, options);
  // The first try is not guarded: an address that has never answered is more likely wrong than down.
  let opened = await reader.open();
  for (let failures = 0; ; ) {
    if (typeof opened !== 'string') {
      if (failures > 0) complain('connected again');
      failures = 0;
      if (await reader.follow(opened)) return;
    } else if (failures++ === 0) complain(`will retry: ${opened}`);
    await sleep(backoffMs(failures));
    opened = await reader.open().catch((error: unknown) => {
      if (error instanceof Unreachable) return error.message;
      throw error;
    });
  }
}
