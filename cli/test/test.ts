// `weir test`: what the steps make of sample records, with no server.
import { DEAD_TOPIC, TOPIC_PATTERN, TOPIC_RULE } from '../../crds/fields.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { formatProblem } from '../../crds/read/parse.ts';
import { countOf } from '../../sidecar/admin/page/figures.ts';
import { parseTimestamp } from '../../sidecar/cel/time.ts';
import type { Header } from '../../sidecar/record/entry.ts';
import { checkPipeline, readPipelineFile } from '../pipeline-file.ts';
import type { RecordOptions } from '../send/records.ts';
import { print, printable } from '../terminal.ts';
import { sourceGlobs } from '../warnings/topics.ts';
import { comparable, openSamples, otlpTopicOf } from './samples.ts';
import { showValue, type Trace, StepTracer } from './tracer.ts';

export interface TestOptions extends RecordOptions {
  topic?: string;
  key?: string;
  header?: string[];
  contentType?: string;
  receivedAt?: string;
  expect?: string;
  json?: boolean;
}

interface Result {
  line: number;
  json: Buffer;
}

const DIFFERENCES_SHOWN_MAX = 20;

async function loadSpec(file: string): Promise<PipelineSpec | undefined> {
  const result = await checkPipeline(await readPipelineFile(file));
  if (!result.problems) return result.pipeline.spec;
  for (const problem of result.problems) console.error(formatProblem(file, problem));
  return undefined;
}

function headerOf(text: string): Header {
  const [, name, value] = /^([^:\s]+):\s*(.*)$/s.exec(text) ?? [];
  if (!name) throw new Error('--header takes a name and a value, as in --header "x-tenant: acme"');
  return [name.toLowerCase(), Buffer.from(value)];
}

/** A guess must not let a test pass by skipping the steps that it was written for. */
function defaultTopic({ sources, steps }: PipelineSpec): string {
  const [glob, ...others] = new Set(sources.flatMap(sourceGlobs));
  if (others.length === 0 && TOPIC_PATTERN.test(glob)) return glob;
  if (steps.every(({ topics }) => !topics)) return 'test';
  throw new Error("some steps apply only to some topics, so name the samples' topic with --topic");
}

function receivedAtMsOf(text: string | undefined): number {
  try {
    return text === undefined ? Date.now() : parseTimestamp(text).getTime();
  } catch {
    throw new Error('--received-at takes a time such as 2030-01-01T00:00:00Z');
  }
}

function describe(line: number, value: string, { effects, results }: Trace): string {
  const rows = [
    ...effects.map(({ step, effect }) => [step, effect]),
    ...results.map(({ summary }) => ['stored', summary]),
  ];
  const lines = rows.map(([what, text]) => `  ${what.padEnd(20)} ${printable(text)}\n`);
  return `line ${line}: ${printable(value)}\n${lines.join('')}`;
}

/** Results and expectations are matched in order. One that is missing or extra does not spoil those after it. */
function differences(results: Result[], expected: Result[], expectedFile: string): string[] {
  const [made, wanted] = [results, expected].map((list) => list.map(({ json }) => comparable(json)));
  const remaining = new Map<string, number>();
  for (const text of wanted) remaining.set(text, (remaining.get(text) ?? 0) + 1);
  const found: string[] = [];
  for (let one = 0, other = 0; one < made.length || other < wanted.length; ) {
    const isSame = made[one] === wanted[other];
    if (!isSame && one < made.length && !remaining.get(made[one])) {
      found.push(`unexpected, from line ${results[one].line}: ${results[one++].json.toString()}`);
      continue;
    }
    if (isSame) one++;
    else found.push(`missing, ${expectedFile}:${expected[other].line}: ${wanted[other]}`);
    remaining.set(wanted[other], (remaining.get(wanted[other++]) ?? 0) - 1);
  }
  return found;
}

async function compare(results: Result[], expectedFile: string): Promise<void> {
  const expected: Result[] = [];
  for await (const { bytes, line } of (await openSamples(expectedFile, { format: 'json' })).records)
    expected.push({ line, json: Buffer.from(bytes) });
  const found = differences(results, expected, expectedFile);
  for (const difference of found.slice(0, DIFFERENCES_SHOWN_MAX)) console.error(printable(difference));
  if (found.length === 0) return print(`${countOf(results.length, 'result')}, as expected.\n`);
  console.error(`${countOf(found.length, 'difference')} from ${printable(expectedFile)}.`);
  process.exitCode = 1;
}

export async function test(pipelineFile: string, samplesFile: string, options: TestOptions): Promise<void> {
  if ([pipelineFile, samplesFile, options.expect].filter((file) => file === '-').length > 1)
    throw new Error('only one of the files can be standard input');
  if (options.topic !== undefined && (!TOPIC_PATTERN.test(options.topic) || options.topic === DEAD_TOPIC))
    throw new Error(`--topic takes a topic name other than ${DEAD_TOPIC}: ${TOPIC_RULE}`);
  const spec = await loadSpec(pipelineFile);
  if (!spec) {
    process.exitCode = 1;
    return;
  }
  const tracer = new StepTracer(spec);
  const key = options.key === undefined ? undefined : Buffer.from(options.key);
  const attributes = { key, headers: options.header?.map(headerOf) };
  const receivedAtMs = receivedAtMsOf(options.receivedAt);
  const { format, records } = await openSamples(samplesFile, options);
  const usualType =
    format === 'raw' ? 'application/octet-stream' : format === 'text' ? 'text/plain' : 'application/json';
  const contentType = options.contentType ?? usualType;

  const results: Result[] = [];
  let samples = 0;
  for await (const { bytes, line } of records) {
    samples++;
    const topic = options.topic ?? otlpTopicOf(bytes) ?? defaultTopic(spec);
    const trace = tracer.run({ bytes, topic, contentType, attributes, receivedAtMs });
    if (options.expect) for (const { json } of trace.results) results.push({ line, json: Buffer.from(json) });
    else if (options.json) await print(trace.results.map(({ json }) => `${json}\n`).join(''));
    else await print(describe(line, showValue(topic, contentType, bytes), trace));
  }
  if (samples === 0) throw new Error('there are no sample records');
  if (options.expect) await compare(results, options.expect);
}
