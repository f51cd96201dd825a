import { closeSync, openSync, readSync } from 'node:fs';
import { type Path, type Problem, specProblems } from '../crds/checks.ts';
import { clusterFieldProblems } from '../crds/cluster-rules.ts';
import type { PipelineSpec } from '../crds/pipeline.ts';
import { type ParseResult, parsePipeline } from '../crds/read/parse.ts';
import { sinkKind, sinkTraits } from '../crds/sink.ts';
import { cannotRead } from './errors.ts';
import { specWarnings } from './warnings/warnings.ts';

const FILE_BYTES_MAX = 2 ** 20;
/** Small enough to come from Node's pool, since a running pipeline reads its file every second. */
const CHUNK_BYTES = 4000;

function* chunksOf(path: string): Generator<Buffer> {
  const descriptor = openSync(path, 'r');
  try {
    for (;;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(descriptor, chunk);
      if (length === 0) return;
      yield chunk.subarray(0, length);
    }
  } finally {
    closeSync(descriptor);
  }
}

/** `-` is standard input. */
export async function readPipelineFile(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of path === '-' ? (process.stdin as AsyncIterable<Buffer>) : chunksOf(path)) {
      bytes += chunk.length;
      if (bytes > FILE_BYTES_MAX) throw new Error('a pipeline file is at most 1 MiB');
      chunks.push(chunk);
    }
  } catch (error) {
    throw cannotRead(path, error);
  }
  return Buffer.concat(chunks);
}

/** What the schema cannot find: breaches of the rules that span fields, and expressions that do not compile. */
export async function checkSpec(spec: PipelineSpec, adminPort?: number): Promise<Problem[]> {
  const problems = [...specProblems(spec, adminPort), ...clusterFieldProblems(spec)];
  const add = (parent: Path, found: Problem[]): void => {
    for (const { path, message } of found) problems.push({ path: [...parent, ...path], message });
  };
  // The CEL compiler is loaded only for a pipeline that uses it.
  if (spec.steps.length > 0)
    add(['steps'], (await import('../sidecar/steps/steps.ts')).stepProblems(spec.steps));
  for (const [index, { poll }] of spec.sources.entries()) {
    if (poll)
      add(
        ['sources', index, 'poll'],
        (await import('../sidecar/connectors/poll/page.ts')).pollProblems(poll),
      );
  }
  for (const [index, sink] of spec.sinks.entries()) {
    const kind = sinkKind(sink);
    const columns = sinkTraits(sink).columns?.(sink[kind]);
    if (columns)
      add(
        ['sinks', index, kind, 'columns'],
        (await import('../sidecar/cel/columns.ts')).columnProblems(columns),
      );
  }
  return problems;
}

export function checkPipeline(bytes: Buffer, adminPort?: number, bindAddress?: string): Promise<ParseResult> {
  return parsePipeline(
    bytes,
    (spec) => checkSpec(spec, adminPort),
    (spec) => specWarnings(spec, bindAddress),
  );
}
