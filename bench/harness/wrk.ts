import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Sample } from './row.ts';
import type { Run, Server } from './run.ts';

export const RECORD_BYTES = 256;
export const WARM_UP_SECONDS = 2;

/** A JSON object of exactly 256 bytes, with the mix of strings and numbers that events have. */
export function record(index = 0): string {
  const event = {
    id: 1_000_000 + index,
    level: index % 2 ? 'debug' : 'info',
    at: '2026-01-01T00:00:00.000Z',
    user: { id: 4711, region: 'eu' },
    total: 19.99,
    tags: ['web', 'checkout'],
    message: '',
  };
  event.message = 'order placed '.repeat(20).slice(0, RECORD_BYTES - JSON.stringify(event).length);
  return JSON.stringify(event);
}

export function ndjson(count: number): string {
  return Array.from({ length: count }, (_, index) => `${record(index)}\n`).join('');
}

export interface Posts {
  /** Taken in turn. */
  paths: string[];
  contentType: string;
  body: string | Buffer;
  connections: number;
  /** Default 1. */
  recordsPerRequest?: number;
  /** More header lines, such as `Content-Encoding: gzip`. */
  headers?: string[];
  /** The name of a header that has a new value in each request. */
  uniqueHeader?: string;
  /** Sends the body as one chunk, in place of giving its length. */
  chunked?: boolean;
}

export interface Posted {
  /** Records a second, with the latency and the server's CPU time for a record. */
  sample: Sample;
  /** Successful ones, those of the warm-up included. */
  acknowledgedRecords: number;
}

const SCRIPT = `
local requests, turn, count, prefix = {}, 0, 0, nil
function init(args)
  wrk.method, wrk.headers["Content-Type"] = "POST", args[1]
  wrk.body = io.open(args[2], "rb"):read("*a")
  if args[5] then wrk.headers[args[5]], prefix = "<unique>", args[6] end
  for path in io.lines(args[3]) do
    local request = wrk.format(nil, path)
    if args[4] == "chunked" then
      local head = request:sub(1, -#wrk.body - 1):gsub("Content%-Length: %d+", "Transfer-Encoding: chunked")
      request = head .. string.format("%x\\r\\n", #wrk.body) .. wrk.body .. "\\r\\n0\\r\\n\\r\\n"
    end
    requests[#requests + 1] = request
  end
end
function request()
  turn, count = turn % #requests + 1, count + 1
  if not prefix then return requests[turn] end
  local first, last = requests[turn]:find("<unique>", 1, true)
  return requests[turn]:sub(1, first - 1) .. prefix .. count .. requests[turn]:sub(last + 1)
end
function done(summary, latency)
  print(string.format('\\nRESULT %d %d %d %d %d', summary.requests, summary.errors.status, summary.duration,
    latency:percentile(50), latency:percentile(99)))
end`;

/** Posts for `seconds` with wrk, without a warm-up. */
export async function postFor(run: Run, server: Server, posts: Posts, seconds: number): Promise<Posted> {
  const [script, body, paths] = ['post.lua', 'body', 'paths'].map((name) => join(run.directory, name));
  writeFileSync(script, SCRIPT);
  writeFileSync(body, posts.body);
  writeFileSync(paths, posts.paths.join('\n'));
  const options = ['-t1', `-c${posts.connections}`, `-d${seconds}s`, '--timeout', '30s', '-s', script];
  options.push(...(posts.headers ?? []).flatMap((header) => ['-H', header]));
  const framing = posts.chunked ? 'chunked' : 'length';
  const unique = posts.uniqueHeader ? [posts.uniqueHeader, `${Date.now()}-`] : [];
  const cpuBefore = server.process.cpuSeconds();
  const output = await run
    .spawn(['wrk', ...options, server.url, '--', posts.contentType, body, paths, framing, ...unique])
    .output();
  const cpuSeconds = server.process.cpuSeconds() - cpuBefore;
  const [replies, failures, microseconds, p50, p99] = output.split('RESULT ')[1].split(' ').map(Number);
  const acknowledgedRecords = (replies - failures) * (posts.recordsPerRequest ?? 1);
  if (acknowledgedRecords === 0) throw new Error(`no request succeeded:\n${output}`);
  return {
    acknowledgedRecords,
    sample: {
      value: acknowledgedRecords / (microseconds / 1e6),
      p50Ms: p50 / 1000,
      p99Ms: p99 / 1000,
      cpuMicrosecondsPerRecord: (cpuSeconds * 1e6) / acknowledgedRecords,
      ...(failures > 0 && { refusedRequests: failures }),
    },
  };
}

/** Warms the server up, and then posts for the run's time. */
export async function post(run: Run, server: Server, posts: Posts): Promise<Posted> {
  const warmUp = await postFor(run, server, posts, WARM_UP_SECONDS);
  const { sample, acknowledgedRecords } = await postFor(run, server, posts, run.seconds);
  return { sample, acknowledgedRecords: acknowledgedRecords + warmUp.acknowledgedRecords };
}
