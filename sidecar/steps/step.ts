import { DEAD_TOPIC, TOPIC_PATTERN, TOPIC_RULE } from '../../crds/fields.ts';
import { STEP_KINDS, type StepKind, type StepSpec } from '../../crds/step.ts';
import { matchesGlob } from '../base/glob.ts';
import { compileExpression, type Expression, type ExpressionOptions } from '../cel/expression.ts';
import { RECORD_VARIABLES } from '../cel/record.ts';

const RESULTS: Record<StepKind, ExpressionOptions['result']> = {
  drop: 'bool',
  deadLetter: 'bool',
  split: 'list',
  map: undefined,
  route: 'string',
};
const QUOTED_CHARACTERS_MAX = 200;

export function stepKind(spec: StepSpec): StepKind {
  return STEP_KINDS.find((kind) => spec[kind] !== undefined) as StepKind;
}

/** Text from a record or an expression, made short and safe for a message. */
export function quote(text: string): string {
  return JSON.stringify(
    text.length > QUOTED_CHARACTERS_MAX ? `${text.slice(0, QUOTED_CHARACTERS_MAX)}...` : text,
  );
}

export function checkRoute(topic: string): string {
  if (topic === DEAD_TOPIC) throw new Error(`no step may route to ${DEAD_TOPIC}; use deadLetter`);
  if (!TOPIC_PATTERN.test(topic)) throw new Error(`${quote(topic)} is not a topic name: ${TOPIC_RULE}`);
  return topic;
}

/** One compiled step, and its counts. */
export class Step {
  readonly kind: StepKind;
  readonly source: string;
  readonly evaluate: Expression;
  records = 0;
  dropped = 0;
  deadLetters = 0;
  readonly #globs: readonly string[] | undefined;
  #lastTopic = '';
  #lastApplied = false;

  constructor(spec: StepSpec) {
    this.kind = stepKind(spec);
    this.source = spec[this.kind] as string;
    this.#globs = spec.topics;
    this.evaluate = compileExpression(this.source, {
      variables: RECORD_VARIABLES,
      result: RESULTS[this.kind],
      sharesBudget: true,
    });
    const literal = this.kind === 'route' ? /^\s*(["'])([^"'\\]*)\1\s*$/.exec(this.source) : null;
    if (literal) checkRoute(literal[2]);
  }

  appliesTo(topic: string): boolean {
    if (!this.#globs) return true;
    if (topic !== this.#lastTopic) {
      this.#lastTopic = topic;
      this.#lastApplied = this.#globs.some((glob) => matchesGlob(glob, topic));
    }
    return this.#lastApplied;
  }
}
