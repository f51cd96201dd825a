// Reads a pipeline file, YAML or JSON, and places each problem by line and column.
import {
  type Alias,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
  visit,
  type YAMLError,
} from 'yaml';
import { formatPath, type Problem } from '../checks.ts';
import { KIND, type Pipeline, type PipelineSpec } from '../pipeline.ts';
import { decodeText, type EncodingError } from './text.ts';
import { type FieldProblem, validate } from './validate.ts';

const UNQUOTED_STAR = 'a value that starts with "*" must be in quotes, or name an earlier &anchor';

/** What text that was copied from a page or a chat brings along, and the eye passes over. */
const PASTE_HINTS: [RegExp, string][] = [
  [/[\u00a0\u200b\u202f]/, 'this line holds a no-break or zero-width space: type it again'],
  [/[\u2018\u2019\u201c\u201d]/, 'this line holds curly quotes: use straight ones'],
  [/^\s*```/, 'remove the Markdown fence'],
  [/^\s*\/[/*]/, 'a comment starts with #'],
];

export interface FileProblem {
  line: number;
  column: number;
  /** Such as `spec.sinks[0].name`; empty for a problem of the file as a whole. */
  field: string;
  message: string;
}

export type ParseResult =
  { pipeline: Pipeline; warnings: FileProblem[]; problems?: undefined } | { problems: FileProblem[] };

/** Rules beyond the schema, run once the schema holds. Paths are relative to the spec. */
export type SpecCheck = (spec: PipelineSpec) => Problem[] | Promise<Problem[]>;

/** Where the field is or, if it is not in the file, the nearest field that holds it. */
function offsetOf(document: Document, { path, inName }: FieldProblem): number {
  let node: unknown = document.contents;
  let nearest = document.contents?.range?.[0] ?? 0;
  for (const part of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) && node.items.find(({ key }) => isScalar(key) && String(key.value) === part);
    const named = pair ? pair.key : isSeq(node) && node.items[Number(part)];
    if (!isNode(named)) return nearest;
    nearest = named.range?.[0] ?? nearest;
    node = pair ? pair.value : named;
  }
  return !inName && isScalar(node) && node.value !== null ? (node.range?.[0] ?? nearest) : nearest;
}

function syntaxMessage(error: YAMLError): string {
  if (error.code === 'DUPLICATE_KEY') return 'this field is set twice';
  if (error.code === 'TAG_RESOLVE_FAILED') return 'a value that starts with "!" must be in quotes';
  if (error.code === 'BLOCK_AS_IMPLICIT_KEY') {
    return 'unexpected ": " in a value: put the value in quotes, or check the indentation of the next line';
  }
  if (error.code === 'BAD_ALIAS') return UNQUOTED_STAR;
  // The parser quotes the token, which may hold a password.
  return error.code === 'UNEXPECTED_TOKEN' ? error.message.replace(/: ".*/s, '') : error.message;
}

/** YAML reads an unquoted glob such as `*.eu` as an alias. */
function danglingAlias(document: Document): Alias | undefined {
  let found: Alias | undefined;
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) found = alias;
      return found && visit.BREAK;
    },
  });
  return found;
}

function valueOf(document: Document): unknown {
  const value: unknown = document.toJS();
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  // What `kubectl get -o yaml` prints is a pipeline file too.
  const { status: _status, ...rest } = value as { status?: unknown; spec?: Record<string, unknown> };
  // So is one whose steps or sinks are all commented out.
  for (const list of ['steps', 'sinks']) if (rest.spec?.[list] === null) delete rest.spec[list];
  return rest;
}

/** `warn` runs only on a pipeline that has no problem. */
export async function parsePipeline(
  bytes: Uint8Array,
  check: SpecCheck,
  warn?: SpecCheck,
): Promise<ParseResult> {
  let text: string;
  try {
    text = decodeText(bytes);
  } catch (error) {
    const { line, message } = error as EncodingError;
    return { problems: [{ line, column: 1, field: '', message }] };
  }

  const lineCounter = new LineCounter();
  const at = (offset: number, message: string, field = ''): FileProblem => {
    const { line, col } = lineCounter.linePos(offset);
    const lineText = text.slice(lineCounter.lineStarts[line - 1], lineCounter.lineStarts[line]);
    const hint = line > 0 && PASTE_HINTS.find(([pattern]) => pattern.test(lineText))?.[1];
    return { line: line || 1, column: col || 1, field, message: hint ? `${message} (${hint})` : message };
  };
  const all = parseAllDocuments(text, { lineCounter, merge: true, prettyErrors: false, logLevel: 'silent' });
  // Only the first: the parser's later complaints mostly follow from it.
  const [fault] = all.flatMap(({ errors, warnings }) => [
    ...errors,
    ...warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ]);
  if (fault) return { problems: [at(fault.pos[0], syntaxMessage(fault))] };

  // A manifest may hold Secrets and other objects beside its pipeline.
  const documents = all.filter(({ contents }) => !isScalar(contents) || contents.value !== null);
  const [document, second] =
    documents.length === 1 ? documents : documents.filter((each) => each.get('kind') === KIND);
  if (!document) return { problems: [at(0, `the file holds no ${KIND}`)] };
  if (second) {
    return { problems: [at(second.contents?.range[0] ?? 0, `a second ${KIND}: keep one in each file`)] };
  }

  let value: unknown;
  try {
    value = valueOf(document);
  } catch (error) {
    const alias = error instanceof ReferenceError && danglingAlias(document);
    return { problems: [alias ? at(alias.range?.[0] ?? 0, UNQUOTED_STAR) : at(0, (error as Error).message)] };
  }
  const { pipeline, problems } = validate(value);
  for (const { path, message } of pipeline ? await check(pipeline.spec) : []) {
    problems.push({ path: ['spec', ...path], message });
  }
  const placed = (found: FieldProblem[]): FileProblem[] =>
    found
      .map((problem) => at(offsetOf(document, problem), problem.message, formatPath(problem.path)))
      .sort((one, other) => one.line - other.line || one.column - other.column);
  if (!pipeline || problems.length > 0) return { problems: placed(problems) };
  const warnings = (await warn?.(pipeline.spec)) ?? [];
  return {
    pipeline,
    warnings: placed(warnings.map(({ path, message }) => ({ path: ['spec', ...path], message }))),
  };
}

/** In the form that editors and CI logs link to the line. */
export function formatProblem(file: string, { line, column, field, message }: FileProblem): string {
  return `${file}:${line}:${column}: ${field ? `${field}: ` : ''}${message}`;
}
