// What the suites of sources and of sinks share.
import assert from 'node:assert/strict';
import { z } from 'zod';
import { until } from '../../support/wait.ts';
import type { Weir } from '../../support/weir.ts';
import { SECRET_MARKER } from './fixture.ts';

let made = 0;

export const newRecords = (count: number) =>
  Array.from({ length: count }, () => JSON.stringify({ mark: `record-${made++}-end` }));

/** How often each of the records is in the text. */
export const timesIn = (text: string, records: string[]) =>
  records.map((record) => text.split(JSON.parse(record).mark).length - 1);

export const untilAllIn = (read: () => string | Promise<string>, records: string[]) =>
  until('all the records have arrived', async () => timesIn(await read(), records).every(Boolean), 90_000);

export const hasSecret = (schema: z.ZodType) =>
  JSON.stringify(z.toJSONSchema(schema, { io: 'input' })).includes('secretKeyRef');

export async function assertNoSecretShown(weir: Weir, earlierStatus: object) {
  const shown = JSON.stringify([earlierStatus, await weir.status(), await weir.metrics(), weir.stderr]);
  assert.ok(!shown.includes(SECRET_MARKER), 'a secret is shown');
}

/** Each step builds on the last, so the first failure ends the test, with its name and the sidecar's state. */
export const stepsOf = (weir: Weir) => async (name: string, step: () => Promise<unknown>) => {
  try {
    await step();
  } catch (error) {
    const { sources, sinks, gate } = await weir.status().catch(() => ({}) as Record<string, unknown>);
    const state = `${JSON.stringify({ gate, sources, sinks })}\n${weir.stderr.slice(-3000)}`;
    throw new Error(`${name}: ${(error as Error).message}\n${state}`, { cause: error });
  }
};
