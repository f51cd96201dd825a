// Fits a parsed expression for records. The library has no hook for a budget, for lazy variables or for
// replacing an overload, so this file, and no other, reaches into its syntax tree. Its version is pinned.
import { type ASTNode, Optional } from '@marcbachmann/cel-js';
import { Duration } from '@marcbachmann/cel-js/evaluator';
import { CONTAINER_UNITS, refund, SCALAR_UNITS, spend, unitsSpent } from './budget.ts';
import { Document, memberOf } from './document.ts';
import { typeName } from './json.ts';
import {
  checkDigits,
  divideExactly,
  equal,
  parseJsonBytes,
  spendOnCall,
  spendOnOperand,
} from './operations.ts';
import { REGEX_FUNCTIONS, Regex } from './regex.ts';
import { type Edit, Splice } from './splice.ts';
import { checkTimePattern } from './time-pattern.ts';
import { zoneOf } from './time-zone.ts';
import { addDurations, parseTimestamp, timestampOfSeconds } from './time.ts';

interface Evaluator {
  run(node: Node, scope: unknown): unknown;
  debugType: (value: unknown) => unknown;
  debugTypeDeep: (value: unknown) => unknown;
}
type Evaluate = (evaluator: Evaluator, node: Node, scope: unknown) => unknown;
interface Checker {
  check(node: Node, scope: unknown): unknown;
  getType(name: string): unknown;
}
type Check = (checker: Checker, node: Node, scope: unknown) => unknown;
interface Internals {
  checkedType?: { name: string };
  meta: { check: Check; evaluate: Evaluate; alternate?: Node; macro?: { evaluate: Evaluate } };
  evaluate: Evaluate;
  /** Applies the overload: to `(left, right, ...)` for an operator, and to `(values, ...)` for a call. */
  handle: (...parameters: unknown[]) => unknown;
  setMeta(key: string, value: unknown): void;
}
type Node = ASTNode & Internals;
type Call = Node & { op: 'call' | 'rcall' };

/** Where variables are read during an evaluation. */
export interface Frame {
  bindings: Readonly<Record<string, unknown>>;
}

/** A name that JSON spells as it is, so that `Document.member` can find it. */
const PLAIN_NAME = /^[\w @$./:-]+$/;
const COMPREHENSIONS = new Set(['all', 'exists', 'exists_one', 'map', 'filter']);
const EDITS = new Set(['without', 'remove', 'merge', 'set']);
const TEXT_FUNCTIONS = new Set([
  'string',
  ...REGEX_FUNCTIONS.keys(),
  'contains',
  'startsWith',
  'endsWith',
  'indexOf',
  'lastIndexOf',
  'lowerAscii',
  'upperAscii',
  'trim',
  'substring',
  'split',
  'replace',
  'parseJson',
  'parseLogfmt',
  'parseForm',
  'parseFormLists',
  'parseUrl',
  'parseTime',
  'urlDecode',
  'urlEncode',
  'base64Decode',
]);
/** These see a record's own bytes, whatever they hold. */
const BYTES_FUNCTIONS = new Set(['sha256', 'base64Encode']);

function childrenOf(node: ASTNode): Node[] {
  if (node.op === 'value') return [];
  return [node.args].flat(2).filter((part) => typeof part !== 'string') as Node[];
}

/** `a.b.c` as `a` and the names after it. */
function selection(node: Node): { base: Node; names: string[] } {
  if (node.op !== '.') return { base: node, names: [] };
  const { base, names } = selection(node.args[0] as Node);
  return { base, names: [...names, node.args[1]] };
}

/** The name in `a.name`, `a.?name`, `a["name"]` or `a[?"name"]`. */
function memberName(node: Node): string | undefined {
  if (node.op === '.' || node.op === '.?') return node.args[1];
  if (node.op !== '[]' && node.op !== '[?]') return undefined;
  const { op, args } = node.args[1];
  return op === 'value' && typeof args === 'string' && PLAIN_NAME.test(args) ? args : undefined;
}

/** Before the type check. */
export function prepareTree(root: ASTNode): void {
  const node = root as Node;
  const children = childrenOf(node);
  children.forEach(prepareTree);
  if (node.op === '?:') allowUnlikeBranches(node);
  if (node.op !== 'call' || node.args[0] !== 'has' || children.length !== 1 || children[0].op !== '.') return;
  // CEL allows `has(list[0].name)`, which the library's own macro refuses.
  node.setMeta('macro', {
    typeCheck(checker: Checker, _macro: unknown, scope: unknown) {
      checker.check(selection(children[0]).base, scope);
      return checker.getType('bool');
    },
  });
}

/** A field of JSON may be a string or null, and a number 1 or 2.5. */
function allowUnlikeBranches(node: Node): void {
  const { check } = node.meta;
  node.setMeta('check', (checker: Checker, self: Node, scope: unknown) => {
    try {
      return check(checker, self, scope);
    } catch (error) {
      if ((error as { code?: string }).code !== 'incompatible_ternary_branches') throw error;
      return checker.getType('dyn');
    }
  });
}

/** After the type check. Returns the units that one evaluation costs, apart from what depends on the data. */
export function fitTree(root: ASTNode, variables: readonly string[], frame: Frame): number {
  const units = new Fitter(frame).fit(root as Node, variables);
  wrap(root as Node, (inner) => (evaluator, node, scope) => {
    // Deep types go by a list's first element, which JSON does not honour, and each is cached for ever.
    evaluator.debugTypeDeep = evaluator.debugType;
    return inner(evaluator, node, scope);
  });
  return units;
}

function isConstant(node: Node): boolean {
  return (
    node.op === 'value' || ((node.op === 'list' || node.op === 'map') && childrenOf(node).every(isConstant))
  );
}

/** After `fitTree`. Lets a chain such as `value.without(...).merge(...)` give a `SplicedJson`. */
export function allowSplice(root: ASTNode, frame: Frame): void {
  // Outermost first, as the library evaluates arguments.
  const calls: { method: string; nodes: Node[] }[] = [];
  let base = root as Node;
  for (; base.op === 'rcall' && EDITS.has(base.args[0]); base = base.args[1] as Node)
    calls.push({ method: base.args[0], nodes: base.args[2] as Node[] });
  if (calls.length === 0 || !isVariable(base, ['value'])) return;
  const isSameForAll = calls.every(({ nodes }) => nodes.every(isConstant));
  let shared: Splice | undefined;
  // An argument is evaluated once, even if the splice gives up and the general way asks for it again.
  const known = new Map<Node, unknown>();
  for (const argument of calls.flatMap(({ nodes }) => nodes))
    wrap(
      argument,
      (inner) => (evaluator, node, scope) =>
        known.has(node) ? known.get(node) : inner(evaluator, node, scope),
    );
  const editsOf = (evaluator: Evaluator, scope: unknown): Edit[] => {
    for (const { nodes } of calls)
      for (const node of nodes.toReversed()) known.set(node, evaluator.run(node, scope));
    return calls
      .map(({ method, nodes }) => ({ method, values: nodes.map((node) => known.get(node)) }))
      .reverse();
  };
  wrap(root as Node, (general) => (evaluator, node, scope) => {
    evaluator.debugTypeDeep = evaluator.debugType;
    const document = frame.bindings.value;
    if (!(document instanceof Document) || !document.members) return general(evaluator, node, scope);
    try {
      const edits = shared ? undefined : editsOf(evaluator, scope);
      const unitsBefore = unitsSpent();
      try {
        const splice = edits ? Splice.of(edits) : shared;
        if (isSameForAll) shared = splice;
        const result = splice?.apply(document, document.members);
        if (result) return result;
      } catch {
        // The general way finds the same fault, and in its own order.
      }
      refund(unitsSpent() - unitsBefore);
      return general(evaluator, node, scope);
    } finally {
      if (known.size > 0) known.clear();
    }
  });
}

function wrap(node: Node, around: (inner: Evaluate) => Evaluate): void {
  const { alternate, macro, evaluate } = node.meta;
  let inner = evaluate;
  if (Object.hasOwn(node, 'evaluate')) inner = node.evaluate;
  else if (alternate) inner = (evaluator, _node, scope) => evaluator.run(alternate, scope);
  else if (macro) inner = (evaluator, _node, scope) => macro.evaluate(evaluator, macro as Node, scope);
  node.evaluate = around(inner);
}

function isVariable(node: Node, variables: readonly string[]): node is Node & { op: 'id' } {
  return node.op === 'id' && variables.includes(node.args);
}

class Fitter {
  readonly #frame: Frame;

  constructor(frame: Frame) {
    this.#frame = frame;
  }

  /** `variables` are those that no comprehension or `cel.bind` hides here. */
  fit(node: Node, variables: readonly string[]): number {
    const children = childrenOf(node);
    if (node.op === 'rcall' && node.meta.alternate && COMPREHENSIONS.has(node.args[0])) {
      return this.#fitComprehension(children, variables);
    }
    if (node.op === 'rcall' && node.meta.macro && node.args[0] === 'bind') {
      const [, name, bound, body] = children;
      const visible = variables.filter((variable) => variable !== name.args);
      return this.fit(bound, variables) + this.fit(body, visible);
    }
    if (node.op === 'call' && node.meta.macro && node.args[0] === 'has') return this.#fitHas(node, variables);

    const units = children.reduce((sum, child) => sum + this.fit(child, variables), 1);
    const frame = this.#frame;
    const [first, second] = children;
    const member = memberName(node);
    if (isVariable(node, variables)) {
      const name = node.args;
      node.evaluate = () => {
        const bound = frame.bindings[name];
        return bound instanceof Document ? bound.value() : bound;
      };
    } else if (member !== undefined && isVariable(first, variables)) {
      this.#readMember(node, first.args, member);
    } else if (node.op === 'map') {
      fitMapLiteral(node, children);
      return units + CONTAINER_UNITS + children.length;
    } else if (node.op === 'list') {
      return units + SCALAR_UNITS;
    } else if ((node.op === 'call' || node.op === 'rcall') && !node.meta.macro) {
      if (TEXT_FUNCTIONS.has(node.args[0]) && isVariable(first, variables)) this.#readAs('text', first);
      if (BYTES_FUNCTIONS.has(node.args[0]) && isVariable(first, variables)) this.#readAs('bytes', first);
      fitCall(node, children);
    } else if (second) {
      fitOperator(node, first, second);
    }
    return units;
  }

  /** Builds that one member of a document, and not the rest. */
  #readMember(node: Node, variable: string, name: string): void {
    const frame = this.#frame;
    const optional = node.op === '.?' || node.op === '[?]';
    wrap(node, (inner) => (evaluator, self, scope) => {
      const bound = frame.bindings[variable];
      const member = memberOf(bound, name);
      if (member !== undefined) return optional ? Optional.of(member) : member;
      if (!(bound instanceof Document)) return inner(evaluator, self, scope);
      if (optional) return Optional.none();
      throw bound.missing(name);
    });
  }

  #readAs(form: 'text' | 'bytes', node: Node & { op: 'id' }): void {
    const frame = this.#frame;
    node.evaluate = () => {
      const bound = frame.bindings[node.args];
      return bound instanceof Document ? bound[form]() : bound;
    };
  }

  #fitComprehension([range, name, ...bodies]: Node[], variables: readonly string[]): number {
    const visible = variables.filter((variable) => variable !== name.args);
    for (const body of bodies) {
      const units = 1 + this.fit(body, visible);
      wrap(body, (inner) => (evaluator, node, scope) => {
        spend(units);
        return inner(evaluator, node, scope);
      });
    }
    const units = this.fit(range, variables);
    wrap(range, (inner) => (evaluator, node, scope) => {
      const elements = inner(evaluator, node, scope);
      // Its keys are copied even when the first one settles the answer.
      if (elements instanceof Map) spend(elements.size);
      else if (!Array.isArray(elements))
        throw new Error(`expected a list or a map, not ${typeName(elements)}`);
      return elements;
    });
    return units + SCALAR_UNITS;
  }

  /** False as soon as any name on the way is missing, so that `has(value.user.id)` needs no guard. */
  #fitHas(node: Node, variables: readonly string[]): number {
    const { base, names } = selection(childrenOf(node)[0]);
    const units = this.fit(base, variables) + names.length;
    const frame = this.#frame;
    const variable = isVariable(base, variables) ? base.args : undefined;
    node.evaluate = (evaluator, _node, scope) => {
      let value = variable === undefined ? evaluator.run(base, scope) : frame.bindings[variable];
      if (value instanceof Optional) value = value.orValue(null);
      for (const name of names) value = memberOf(value, name);
      return value !== undefined;
    };
    return units;
  }
}

/** The library builds an object, which drops the key `constructor` and moves numeric keys first. */
function fitMapLiteral(node: Node, keysAndValues: Node[]): void {
  node.evaluate = (evaluator, _node, scope) => {
    const map = new Map<unknown, unknown>();
    for (let index = 0; index < keysAndValues.length; index += 2) {
      const key = evaluator.run(keysAndValues[index], scope);
      if (typeof key === 'object' || typeof key === 'number') {
        throw new Error(`a map's key must be a string, an int or a bool, not ${typeName(key)}`);
      }
      map.set(key, evaluator.run(keysAndValues[index + 1], scope));
    }
    return map;
  };
}

function fitOperator(node: Node, leftNode: Node, rightNode: Node): void {
  const stock = node.handle;
  switch (node.op) {
    case '==':
      node.handle = equal;
      break;
    case '!=':
      node.handle = (left, right) => !equal(left, right);
      break;
    case 'in':
      node.handle = (left, right, self, evaluator) =>
        Array.isArray(right)
          ? right.some((element) => equal(left, element))
          : stock(left, right, self, evaluator);
      break;
    case '/':
      if (leftNode.checkedType?.name !== 'dyn' && rightNode.checkedType?.name !== 'dyn') break;
      node.handle = (left, right, self, evaluator) =>
        typeof left === 'bigint' && typeof right === 'bigint' && right !== 0n
          ? divideExactly(left, right)
          : stock(left, right, self, evaluator);
      break;
    case '+':
    case '-':
    case '<':
    case '<=':
    case '>':
    case '>=':
      node.handle = (left, right, self, evaluator) => {
        if (left instanceof Duration && right instanceof Duration && (node.op === '+' || node.op === '-')) {
          return addDurations(left, right, node.op === '+' ? 1n : -1n);
        }
        spendOnOperand(left);
        spendOnOperand(right);
        return stock(left, right, self, evaluator);
      };
      break;
    default:
  }
}

function literalText(node: Node | undefined): string | undefined {
  return node?.op === 'value' && typeof node.args === 'string' ? node.args : undefined;
}

function fitCall(node: Call, children: Node[]): void {
  const name = node.args[0];
  const stock = node.handle;
  const regexFunction = REGEX_FUNCTIONS.get(name);
  // Patterns and zones that are written out are tried now, so that `weir check` finds their mistakes.
  const [literal, nextLiteral] = [literalText(children[1]), literalText(children[2])];
  let regex = regexFunction && literal !== undefined ? new Regex(literal) : undefined;
  if (regex) regexFunction?.(regex, '', nextLiteral ?? '');
  if (name === 'parseTime' || name === 'formatTime') {
    if (literal !== undefined) checkTimePattern(literal, name === 'parseTime');
    if (nextLiteral !== undefined) zoneOf(nextLiteral);
  }
  node.handle = (parameters, second, third) => {
    const values = parameters as unknown[];
    const first = values[0];
    if (regexFunction && values.every((value) => typeof value === 'string')) {
      if (regex?.pattern !== values[1]) regex = new Regex(values[1]);
      return regexFunction(regex, values[0], values[2]);
    }
    spendOnCall(name, values);
    if (name === 'json' && first instanceof Uint8Array) return parseJsonBytes(first);
    if (name === 'timestamp' && typeof first === 'string') return parseTimestamp(first);
    if (name === 'timestamp' && typeof first === 'bigint') return timestampOfSeconds(Number(first));
    if ((name === 'int' || name === 'uint') && typeof first === 'string') checkDigits(name, first);
    return stock(values, second, third);
  };
}
