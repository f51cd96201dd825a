import type { ASTNode } from '@marcbachmann/cel-js';
import { parseExpression } from '../cel/expression.ts';

export interface RouteTargets {
  /** Every topic that it can name matches one of these. */
  globs: string[];
  /** Whether it can name the record's own topic, as `topic` does. */
  mayStay: boolean;
}

const GLOBS_MAX = 64;

function branchesOf(node: ASTNode): ASTNode[] {
  return node.op === '?:' ? [...branchesOf(node.args[1]), ...branchesOf(node.args[2])] : [node];
}

function globsOf(node: ASTNode): string[] {
  if (node.op === 'value' && typeof node.args === 'string') return [node.args];
  if (node.op === '?:') return branchesOf(node).flatMap(globsOf);
  if (node.op !== '+') return ['*'];
  const [starts, ends] = node.args.map(globsOf);
  if (starts.length * ends.length > GLOBS_MAX) return ['*'];
  return starts.flatMap((start) => ends.map((end) => (start + end).replace(/\*+/g, '*')));
}

/** Where a `route` expression that compiles can send a record. */
export function routeTargets(source: string): RouteTargets {
  const branches = branchesOf(parseExpression(source));
  const moves = branches.filter(({ op, args }) => op !== 'id' || args !== 'topic');
  return { globs: [...new Set(moves.flatMap(globsOf))], mayStay: moves.length < branches.length };
}
