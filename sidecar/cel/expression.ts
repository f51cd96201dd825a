// CEL, as steps and the poll source use it.
import type { ASTNode, Environment } from '@marcbachmann/cel-js';
import { LimitError, refillBudget, spend } from './budget.ts';
import { createEnvironment } from './functions.ts';
import { typeName } from './json.ts';
import { allowSplice, type Frame, fitTree, prepareTree } from './tree.ts';

/** A message may quote the record, and ends up in a header. */
const MESSAGE_CHARACTERS_MAX = 256;
const NO_BINDINGS = {};

export interface ExpressionOptions {
  /** Each variable's CEL type, such as `dyn`, `string` or `map<string, string>`. */
  variables: Readonly<Record<string, string>>;
  /** What the result must be: checked when compiling if it can be, and else when evaluating. */
  result?: 'bool' | 'string' | 'list' | undefined;
  /** The caller calls `refillBudget` itself, so that several expressions share one budget. */
  sharesBudget?: boolean;
  /** The caller would print the result, so it also takes a `SplicedJson`, and calls `reuseSplicedBytes`. */
  splices?: boolean;
}

/**
 * Binds each variable to a CEL value or a `Document`, and reads only those that it needs. An int is
 * a bigint, a double a number, a list an array and a map a Map. It throws errors of one line.
 */
export type Expression = (bindings: object) => unknown;

let baseEnvironment: Environment | undefined;

/** The syntax tree alone, unchecked. */
export function parseExpression(source: string): ASTNode {
  baseEnvironment ??= createEnvironment();
  return baseEnvironment.parse(source).ast;
}

/** Throws an error of one line that says what is wrong with the expression, and where. */
export function compileExpression(source: string, options: ExpressionOptions): Expression {
  const { variables, result, sharesBudget } = options;
  baseEnvironment ??= createEnvironment();
  const environment = baseEnvironment.clone();
  for (const [name, type] of Object.entries(variables)) environment.registerVariable(name, type);

  const frame: Frame = { bindings: NO_BINDINGS };
  let run: () => unknown;
  let units: number;
  try {
    const parsed = environment.parse(source);
    prepareTree(parsed.ast);
    const { type = 'dyn', error } = parsed.check();
    if (error) throw error;
    if (result && type !== 'dyn' && type.split('<')[0] !== result) throw wrongResult(result, type);
    refillBudget();
    units = fitTree(parsed.ast, Object.keys(variables), frame);
    if (options.splices) allowSplice(parsed.ast, frame);
    run = parsed;
  } catch (error) {
    throw new Error(describeMistake(error, Object.keys(variables)), { cause: error });
  }

  return (bindings) => {
    if (!sharesBudget) refillBudget();
    // `||` and `exists` swallow errors by the thousand, and a stack is most of an error's cost.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    frame.bindings = bindings as Frame['bindings'];
    try {
      const value = run();
      // Spent last, so that it throws even if the expression swallowed a LimitError.
      spend(units);
      if (result && typeName(value) !== result) throw wrongResult(result, typeName(value));
      return value;
    } catch (error) {
      spend(units);
      throw error instanceof LimitError ? error : new Error(summarize(error));
    } finally {
      frame.bindings = NO_BINDINGS;
      Error.stackTraceLimit = stackTraceLimit;
    }
  };
}

function wrongResult(expected: string, actual: string): Error {
  return new Error(`the expression must give a ${expected}, not ${actual}`);
}

function summarize(error: unknown): string {
  const { summary, message } = error as Error & { summary?: string };
  return (summary ?? message)
    .slice(0, MESSAGE_CHARACTERS_MAX)
    .replaceAll(/dyn<(\w+(?:<[\w, ]*>)?)>/g, '$1')
    .replaceAll(/\p{Cc}/gu, ' ');
}

function describeMistake(error: unknown, variables: string[]): string {
  if (error instanceof RangeError) return 'the expression is nested too deeply';
  const { code, range } = error as { code?: string; range?: { start: number } };
  const message = summarize(error) + (range ? ` at character ${range.start + 1}` : '');
  if (code === 'unknown_variable')
    return `${message}; there are ${variables.join(', ')}, and text needs quotes`;
  if (code === 'invalid_escape_sequence')
    return `${message}; write a regular expression as a raw string: r"\\d+"`;
  return message;
}
