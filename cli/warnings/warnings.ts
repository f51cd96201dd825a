// What is legal and probably wrong. `weir check` prints it, and `weir run` logs it at start and after an edit.
import type { Problem } from '../../crds/checks.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { openReadWarnings } from './open-reads.ts';
import { topicWarnings } from './topics.ts';

/** Gets a valid spec. Paths are relative to it, and a message says what to change. */
type Rule = (
  spec: PipelineSpec,
  bindAddress: string | undefined,
) => Iterable<Problem> | Promise<Iterable<Problem>>;

const RULES: Rule[] = [openReadWarnings, topicWarnings];

export async function specWarnings(spec: PipelineSpec, bindAddress?: string): Promise<Problem[]> {
  const warnings: Problem[] = [];
  for (const rule of RULES) warnings.push(...(await rule(spec, bindAddress)));
  return warnings;
}
