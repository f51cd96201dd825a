import { z } from 'zod';
import { duration, exactlyOneOf, globs } from './fields.ts';

const expression = z.string().min(1).max(8192).optional();

const kinds = {
  drop: expression.describe('Discard the record when this CEL expression is true.'),
  deadLetter: expression.describe('Make the record a dead letter when this CEL expression is true.'),
  dedupe: expression.describe(
    'Discard the record when this CEL expression has had the same value, in the same topic, within the window.',
  ),
  split: expression.describe('Replace the record with one for each element of this CEL list.'),
  map: expression.describe("Replace the record's value with the result of this CEL expression."),
  route: expression.describe('Move the record to the topic that this CEL expression names.'),
};
export type StepKind = keyof typeof kinds;
export const STEP_KINDS = Object.keys(kinds) as StepKind[];

const WINDOW_HELP = 'window is only for a dedupe step';
const PER_ITEM_HELP = 'a split step cannot be perItem';

const oneKind = exactlyOneOf(
  z.strictObject({
    topics: globs.optional().describe('Apply the step only to these topics, as globs.'),
    perItem: z
      .boolean()
      .optional()
      .describe(
        'Apply the step to each log record, span or data point of an OTLP export, and to no other record.',
      ),
    ...kinds,
    window: duration.optional().describe('For dedupe: how long each replica remembers a value. Default: 1h.'),
  }),
  STEP_KINDS,
);

export const step = oneKind
  .refine(({ window, dedupe }) => window === undefined || dedupe !== undefined, {
    error: WINDOW_HELP,
    path: ['window'],
  })
  .refine(({ perItem, split }) => !perItem || split === undefined, {
    error: PER_ITEM_HELP,
    path: ['perItem'],
  })
  .meta({
    'x-kubernetes-validations': [
      ...((oneKind.meta()?.['x-kubernetes-validations'] ?? []) as object[]),
      { rule: '!has(self.window) || has(self.dedupe)', message: WINDOW_HELP },
      { rule: '!has(self.perItem) || !self.perItem || !has(self.split)', message: PER_ITEM_HELP },
    ],
  });
export type StepSpec = z.output<typeof step>;
