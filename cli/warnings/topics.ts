// Follows the topics that the sources can write through the steps to the sinks. In doubt it stays silent.
import { listed, type Problem } from '../../crds/checks.ts';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import type { SinkSpec } from '../../crds/sink.ts';
import { type SourceSpec, sourceKind, sourceTraits } from '../../crds/source.ts';
import type { StepSpec } from '../../crds/step.ts';
import { SIGNALS } from '../../sidecar/codec/otlp/signal.ts';
import { selectionOf } from '../../sidecar/flow/selection.ts';
import { covers, overlap } from './globs.ts';

const TOPICS_SHOWN_MAX = 6;
const OTLP_GLOBS = SIGNALS.flatMap(({ topic }) => [topic, `${topic}.*`]);

/** Topics in which there may be records at some point of the pipeline. */
interface Flow {
  glob: string;
  /** The globs from which a step has taken every record, each with that step. */
  emptied: [glob: string, step: number][];
  /** The step that routes to it. */
  routedBy?: number;
}

export function sourceGlobs(source: SourceSpec): string[] {
  const traits = sourceTraits(source);
  const names = traits.defaultTopics?.(source[sourceKind(source)] as never);
  if (source.topic !== undefined) return [source.topic];
  // What a topic's name may not hold is replaced when the source writes.
  if (names) return names.map((name) => name.replace(/^[.-]|[^\w.-]/g, '*'));
  return [traits.namesTopics ? '*' : source.name];
}

function emptiedBy(flow: Flow, glob: string): number | undefined {
  return flow.emptied.find(([gone]) => covers(gone, glob) || covers(gone, flow.glob))?.[1];
}

function reaches(flow: Flow, glob: string): boolean {
  return overlap(flow.glob, glob) && emptiedBy(flow, glob) === undefined;
}

/** Why nothing arrives at these globs. */
function cause(flows: Flow[], globs: string[]): string {
  for (const glob of globs) {
    const last = flows.findLast((flow) => overlap(flow.glob, glob));
    const step = last && emptiedBy(last, glob);
    if (step !== undefined) return `steps[${step}] has already taken every such record`;
  }
  const names = [...new Set(flows.filter((flow) => reaches(flow, flow.glob)).map(({ glob }) => glob))];
  const shown = names.length > TOPICS_SHOWN_MAX ? [...names.slice(0, TOPICS_SHOWN_MAX), 'others'] : names;
  return names.length > 0 ? `the only topics here are ${listed(shown, 'and')}` : 'no record gets this far';
}

function globsOf({ topics = ['*'], perItem }: StepSpec): string[] {
  if (!perItem) return topics;
  return topics.flatMap((glob) =>
    OTLP_GLOBS.filter((otlp) => overlap(otlp, glob)).map((otlp) => (covers(glob, otlp) ? otlp : glob)),
  );
}

async function followSteps(steps: StepSpec[], flows: Flow[], warnings: Problem[]): Promise<void> {
  if (steps.length === 0) return;
  const { routeTargets } = await import('../../sidecar/steps/route-targets.ts');
  for (const [index, step] of steps.entries()) {
    const globs = globsOf(step);
    if (!flows.some((flow) => globs.some((glob) => glob !== DEAD_TOPIC && reaches(flow, glob)))) {
      let why = globs.includes(DEAD_TOPIC) ? 'steps never see dead letters' : cause(flows, globs);
      if (step.perItem)
        why = `perItem sees only the otlp.* topics, and ${globs.length > 0 ? why : 'topics names none of them'}`;
      warnings.push({ path: ['steps', index], message: `no record can reach this step: ${why}` });
      continue;
    }
    const route = step.route === undefined ? undefined : routeTargets(step.route);
    const takesAll = route ? !route.mayStay : (step.drop ?? step.deadLetter)?.trim() === 'true';
    if (takesAll) for (const flow of flows) for (const glob of globs) flow.emptied.push([glob, index]);
    for (const glob of route?.globs ?? []) flows.push({ glob, emptied: [], routedBy: index });
  }
}

function takes(sink: SinkSpec, flow: Flow, glob: string): boolean {
  const isOtlp = (each: string): boolean => OTLP_GLOBS.some((otlp) => overlap(otlp, each));
  if (selectionOf(sink).otlpOnly && !(isOtlp(glob) && isOtlp(flow.glob))) return false;
  return reaches(flow, glob);
}

function topicsOf({ topics, streams }: SinkSpec): string[] {
  return topics ?? (streams ? [] : ['*']);
}

function* sinkWarnings({ sinks, sources }: PipelineSpec, flows: Flow[]): Generator<Problem> {
  for (const [index, sink] of sinks.entries()) {
    for (const [place, glob] of topicsOf(sink).entries()) {
      if (glob === DEAD_TOPIC || flows.some((flow) => takes(sink, flow, glob))) continue;
      const why = flows.some((flow) => reaches(flow, glob))
        ? 'an otlp sink takes only otlp.logs, otlp.traces and otlp.metrics, unless it sets wrapAsLogs'
        : cause(flows, [glob]);
      yield sink.topics
        ? { path: ['sinks', index, 'topics', place], message: `nothing can arrive as "${glob}": ${why}` }
        : { path: ['sinks', index], message: `nothing can arrive at this sink: ${why}` };
    }
    if (sink.streams?.length && !sources.some((source) => sourceTraits(source).namesTopics)) {
      yield { path: ['sinks', index, 'streams'], message: 'no source of this pipeline serves streams' };
    }
  }
}

export async function topicWarnings(spec: PipelineSpec): Promise<Problem[]> {
  const warnings: Problem[] = [];
  const flows: Flow[] = spec.sources.flatMap(sourceGlobs).map((glob) => ({ glob, emptied: [] }));
  await followSteps(spec.steps, flows, warnings);
  // A pipeline without sinks is there for its tails.
  for (const flow of spec.sinks.length > 0 ? flows : []) {
    if (flow.routedBy === undefined || !reaches(flow, flow.glob)) continue;
    if (spec.sinks.some((sink) => topicsOf(sink).some((glob) => takes(sink, flow, glob)))) continue;
    const message = `no sink selects "${flow.glob}", so its records are kept only until log.retention ends`;
    warnings.push({ path: ['steps', flow.routedBy, 'route'], message });
  }
  return [...warnings, ...sinkWarnings(spec, flows)];
}
