// The `columns` of a sink: an expression for each, over a stored record.
import { Optional } from '@marcbachmann/cel-js';
import type { LogRecord } from '../record/entry.ts';
import { refillBudget } from './budget.ts';
import { compileExpression, type Expression } from './expression.ts';
import { RECORD_VARIABLES, recordBindings } from './record.ts';

const VARIABLES = { ...RECORD_VARIABLES, id: 'string' };

/** An expression can repeat a large part of its record many times over. */
export const CELL_BYTES_MAX = 16 * 1024 * 1024;

type Sources = Readonly<Record<string, string>>;

const compile = (source: string): Expression =>
  compileExpression(source, { variables: VARIABLES, sharesBudget: true });

export function columnProblems(sources: Sources): { path: string[]; message: string }[] {
  return Object.entries(sources).flatMap(([name, source]) => {
    try {
      compile(source);
      return [];
    } catch (error) {
      return [{ path: [name], message: (error as Error).message }];
    }
  });
}

export class Columns {
  readonly #sources: Sources;
  readonly #expressions: Map<string, Expression>;
  readonly #idOf: (record: LogRecord) => string;
  #record: LogRecord | undefined;
  #bindings = {};

  constructor(sources: Sources, idOf: (record: LogRecord) => string) {
    this.#sources = sources;
    this.#expressions = new Map(Object.entries(sources).map(([name, source]) => [name, compile(source)]));
    this.#idOf = idOf;
  }

  /** Such a column can take the record's own bytes, which keeps every digit of its numbers. */
  isWholeValue(name: string): boolean {
    return this.#sources[name].trim() === 'value';
  }

  /** An absent optional is null. A record's columns share one parse and one budget. Throws errors of one line. */
  evaluate(name: string, record: LogRecord): unknown {
    if (record !== this.#record) {
      this.#record = record;
      this.#bindings = Object.assign(recordBindings(record), { id: this.#idOf(record) });
      refillBudget();
    }
    const value = (this.#expressions.get(name) as Expression)(this.#bindings);
    return value instanceof Optional ? value.orValue(null) : value;
  }
}
