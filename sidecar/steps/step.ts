import { DEAD_TOPIC, TOPIC_PATTERN, TOPIC_RULE } from '../../crds/fields.ts';
import { STEP_KINDS, type StepKind, type StepSpec } from '../../crds/step.ts';
import { matchesGlob } from '../base/glob.ts';
import { compileExpression, type Expression, type ExpressionOptions } from '../cel/expression.ts';
import { RECORD_VARIABLES } from '../cel/record.ts';
import { signalOfTopic } from '../codec/otlp/signal.ts';
import type { RepeatTest } from './dedupe.ts';
import { ITEM_VARIABLES } from './item-bindings.ts';

const RESULTS: Record<StepKind, ExpressionOptions['result']> = {
  drop: 'bool',
  deadLetter: 'bool',
  dedupe: undefined,
  split: 'list',
  map: undefined,
  route: 'string',
};
const QUOTED_CHARACTERS_MAX = 200;

export function stepKind(spec: StepSpec): StepKind {
  return STEP_KINDS.find((kind) => spec[kind] !== undefined) as StepKind;
}

/** Text from a record or an expression, made short and safe for a message. */
function quote(text: string): string {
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
  readonly index: number;
  readonly source: string;
  readonly perItem: boolean;
  readonly evaluate: Expression;
  /** Set for a dedupe step, once all steps have compiled. */
  isRepeat: RepeatTest | undefined;
  records = 0;
  dropped = 0;
  deadLetters = 0;
  readonly #globs: readonly string[] | undefined;
  #lastTopic = '';
  #lastApplied = false;

  constructor(spec: StepSpec, index = 0) {
    this.index = index;
    this.perItem = spec.perItem === true;
    this.kind = stepKind(spec);
    this.source = spec[this.kind] as string;
    this.#globs = spec.topics;
    this.evaluate = compileExpression(this.source, {
      variables: this.perItem ? ITEM_VARIABLES : RECORD_VARIABLES,
      result: RESULTS[this.kind],
      sharesBudget: true,
      splices: this.kind === 'map' && !this.perItem,
    });
    const literal = this.kind === 'route' ? /^\s*(["'])([^"'\\]*)\1\s*$/.exec(this.source) : null;
    if (literal) checkRoute(literal[2]);
  }

  /** Why a `deadLetter` step took a record. */
  get matchReason(): string {
    return `matched ${quote(this.source)}`;
  }

  failure(error: Error): string {
    return `steps[${this.index}].${this.kind} failed: ${error.message}`;
  }

  /** For `drop` and `dedupe`, given the expression's result. Ask once for each record. */
  drops(topic: string, result: unknown): boolean {
    return this.isRepeat ? this.isRepeat(topic, result) : result === true;
  }

  appliesTo(topic: string): boolean {
    if (!this.#globs && !this.perItem) return true;
    if (topic !== this.#lastTopic) {
      this.#lastTopic = topic;
      const isSelected = this.#globs?.some((glob) => matchesGlob(glob, topic)) ?? true;
      this.#lastApplied = isSelected && (!this.perItem || signalOfTopic(topic) !== undefined);
    }
    return this.#lastApplied;
  }
}
