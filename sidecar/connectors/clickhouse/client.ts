import type { ClickHouseSinkSpec } from '../../../crds/connectors/clickhouse.ts';
import type { Secrets } from '../../base/secrets.ts';
import { describeReply, type HttpReply, redactUrl } from '../../net/http/client.ts';
import { StoreClient } from '../../net/http/store-client.ts';

const REPLY_BYTES_MAX = 1024 * 1024;

export const quoteName = (name: string): string => `\`${name.replaceAll(/[\\`]/g, '\\$&')}\``;
export const quoteText = (text: string): string => `'${text.replaceAll(/[\\']/g, '\\$&')}'`;

/** The server ran into one of its own errors. The status says little, so decide by the code. */
export class ServerError extends Error {
  readonly code: number;
  /** All that it said, which may quote rows. */
  readonly text: string;
  /** Its start, without any credential. */
  readonly excerpt: string;

  constructor(reply: HttpReply, code: number, excerpt: string) {
    super(`${redactUrl(reply.url)}: ${excerpt}`);
    this.code = code;
    this.text = reply.body.toString();
    this.excerpt = excerpt;
  }
}

export class Client {
  readonly #store: StoreClient;

  constructor(spec: ClickHouseSinkSpec, secrets: Secrets) {
    const username = spec.username ?? (spec.password && !new URL(spec.url).username ? 'default' : undefined);
    this.#store = new StoreClient({ ...spec, username }, secrets, REPLY_BYTES_MAX);
  }

  async select<Row>(statement: string, signal: AbortSignal): Promise<Row[]> {
    const reply = await this.#post({}, Buffer.from(`${statement} FORMAT JSONEachRow`), signal);
    const lines = reply.body.toString().split('\n').filter(Boolean);
    if (!lines.every((line) => line.startsWith('{'))) throw this.#errorOf(reply);
    return lines.map((line) => JSON.parse(line));
  }

  /** For a statement that gives nothing back. With rows as the `body`, the statement is the parameter `query`. */
  async execute(body: Buffer, parameters: Record<string, string>, signal: AbortSignal): Promise<void> {
    const reply = await this.#post(parameters, body, signal);
    // An error can follow a 200.
    if (reply.body.length > 0) throw this.#errorOf(reply);
  }

  close(): void {
    this.#store.http.close();
  }

  async #post(parameters: Record<string, string>, body: Buffer, signal: AbortSignal): Promise<HttpReply> {
    const reply = await this.#store.request({
      parameters: { ...parameters, wait_end_of_query: '1' },
      body,
      signal,
    });
    if (reply.status !== 200 || reply.truncated || reply.headers['x-clickhouse-exception-code'])
      throw this.#errorOf(reply);
    return reply;
  }

  #errorOf(reply: HttpReply): Error {
    const excerpt = this.#store.http.excerpt(reply).replaceAll(/\s+/g, ' ');
    const code = reply.headers['x-clickhouse-exception-code'] ?? /^Code: (\d+)/.exec(excerpt)?.[1];
    if (code) return new ServerError(reply, Number(code), excerpt);
    return new Error(describeReply(reply) + (reply.status === 200 ? ', but not as ClickHouse does' : ''));
  }
}
