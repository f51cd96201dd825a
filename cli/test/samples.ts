// Sample records from a file, cut as `weir send` cuts them, and the expected results from another.
import { printJson, readJson } from '../../sidecar/cel/json.ts';
import { refillBudget } from '../../sidecar/cel/budget.ts';
import { SIGNALS } from '../../sidecar/codec/otlp/signal.ts';
import type { Format } from '../send/format.ts';
import { describeInputError, openInput } from '../send/input.ts';
import { type FileRecord, type RecordOptions, readRecords } from '../send/records.ts';

export async function openSamples(
  file: string,
  options: RecordOptions,
): Promise<{ format: Format; records: AsyncIterable<FileRecord> }> {
  const input = openInput(file);
  const { format, groups } = await readRecords(input.name, input.chunks, options);
  async function* records(): AsyncIterable<FileRecord> {
    try {
      for await (const group of groups) yield* group;
    } catch (error) {
      throw new Error(describeInputError(input, error));
    }
  }
  return { format, records: records() };
}

/** The topic of an export in OTLP/JSON. */
export function otlpTopicOf(bytes: Buffer): string | undefined {
  const word = /^\s*\{\s*"resource_?(logs|spans|metrics)"/i
    .exec(bytes.toString('latin1', 0, 256))?.[1]
    .toLowerCase();
  return SIGNALS.find(({ topic }) => topic === `otlp.${word === 'spans' ? 'traces' : word}`)?.topic;
}

function sorted(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(sorted);
  if (!(value instanceof Map)) return value;
  const entries = [...(value as Map<string, unknown>)].sort(([one], [other]) => (one < other ? -1 : 1));
  return new Map(entries.map(([name, member]) => [name, sorted(member)]));
}

/** Valid JSON in a form that is the same whatever its spacing and the order of its fields. Integers stay exact. */
export function comparable(json: Buffer): string {
  try {
    refillBudget();
    return printJson(sorted(readJson(json, 0, json.length))).toString();
  } catch {
    // Too large to take apart, or a number beyond a double.
    return json.toString();
  }
}
