// The drain of one replica, as a pure function of what can be seen. Nothing is remembered here: how far a drain
// has come lies on the replica's volume, and that it is complete is a mark on the volume's claim.
//
//   serving -> unready -> draining -> drained -> marked -> pod removed -> volume deleted, or kept
//                                  \-> pod removed unmarked -> finisher -> marked -> ...
//
// A mark stays true because the sidecar keeps its intake closed until it is told otherwise, and it is told only
// after the mark is gone.
//
// With a bucket, a replica is drained once its log is uploaded, whatever its sinks do. Without a volume there is
// then nothing to mark or to finish: the pod goes, and releases its log as it stops.
import type { Report } from '../sidecars/client.ts';

/** How long after a pod turns unready every node is trusted to have stopped routing to it. */
const ENDPOINTS_MS = 3000;
const UNREADY_MS_MAX = 30_000;
/** A pod that does not start for this long must not hold up the replicas below it. */
const START_MS_MAX = 120_000;
/** An application that sends faster than its sinks take would otherwise never be stopped. */
const CATCH_UP_MS_MAX = 60_000;

export interface ReplicaView {
  ordinal: number;
  /** The spec asks for this replica. */
  wanted: boolean;
  /** The StatefulSet still counts it. */
  counted: boolean;
  /** The whole pipeline is being deleted. */
  deleting: boolean;
  /** Its log is in a bucket alone. */
  volumeless?: boolean | undefined;
  pod?: { started: boolean; ready: boolean; application: boolean } | undefined;
  finisher?: 'current' | 'outdated' | 'stopping' | undefined;
  claim?: 'unbound' | 'bound' | 'deleting' | undefined;
  /** `keep`: drained, but the volume holds something else. `stale`: it did under another configuration. */
  mark?: 'empty' | 'keep' | 'stale' | undefined;
  /** What the sidecar in the pod, or else in the finisher, says. Unset while it does not answer. */
  phase?: Report['phase'] | undefined;
  /** `caughtUp`: every sink has next to nothing left to take, or the bucket has it. `failing`: one takes nothing. */
  sinks: 'caughtUp' | 'working' | 'failing';
}

export type Step =
  /** Nothing to do: it serves, or nothing of it is left. */
  | 'none'
  | 'wait'
  /** The claim was made beforehand, and lacks the label by which the operator sees it. */
  | 'labelClaim'
  | 'unmark'
  | 'cancel'
  | 'unready'
  /** Close the intake, and mark the claim if the reply says that all is delivered. */
  | 'close'
  | 'closeButLocal'
  /** The StatefulSet may let the pod go. */
  | 'release'
  | 'startFinisher'
  | 'removeFinisher'
  | 'keepVolume'
  | 'deleteVolume';

/** `unchangedMs` is how long the view has been as it is. */
export function nextStep(view: ReplicaView, unchangedMs: number): Step {
  if (view.pod?.started && !view.claim && !view.volumeless) return 'labelClaim';
  if (view.wanted) return stepToStay(view);
  return view.counted ? stepToLeave(view, unchangedMs) : stepToClearUp(view);
}

function stepToStay({ pod, finisher, claim, mark, phase }: ReplicaView): Step {
  if (finisher) return finisher === 'stopping' ? 'wait' : 'removeFinisher';
  if (claim === 'deleting' && !pod) return 'wait';
  if (pod && phase && phase !== 'serving') return 'cancel';
  return mark ? 'unmark' : 'none';
}

function stepToLeave(view: ReplicaView, unchangedMs: number): Step {
  const { pod, phase, claim, mark } = view;
  if (view.finisher && view.finisher !== 'stopping') return 'removeFinisher';
  if (!pod || !phase) {
    // Safe in any case, since an unmarked volume gets a finisher.
    const cannotStart = !pod?.started && (claim !== 'bound' || unchangedMs >= START_MS_MAX);
    return mark || cannotStart ? 'release' : 'wait';
  }
  if (phase === 'serving') return mark ? 'unmark' : 'unready';
  const close = pod.application ? 'closeButLocal' : 'close';
  if (phase === 'unready') return unchangedMs >= (pod.ready ? UNREADY_MS_MAX : ENDPOINTS_MS) ? close : 'wait';
  // An application sends until it is stopped, so only a finisher can tell that its volume is empty.
  if (pod.application) {
    if (mark) return 'unmark';
    const isOverdue = view.sinks === 'working' && unchangedMs >= CATCH_UP_MS_MAX;
    return phase === 'drained' || view.sinks === 'caughtUp' || isOverdue ? 'release' : 'wait';
  }
  return (mark || view.volumeless) && phase === 'drained' ? 'release' : close;
}

function stepToClearUp({ ordinal, deleting, pod, finisher, claim, mark, phase }: ReplicaView): Step {
  if (pod || finisher === 'stopping') return 'wait';
  const isFinished = claim !== 'bound' || mark === 'empty' || mark === 'keep';
  if (finisher) {
    if (finisher === 'outdated' || (isFinished && claim !== 'deleting') || mark === 'empty')
      return 'removeFinisher';
    return phase ? 'close' : 'wait';
  }
  if (!isFinished) return 'startFinisher';
  if (claim === undefined || claim === 'deleting') return 'none';
  // The first replica's volume holds the streams.
  return mark === 'keep' || (ordinal === 0 && !deleting) ? 'keepVolume' : 'deleteVolume';
}

/** The StatefulSet's next count. It loses only its highest pods, and gains none whose volume is still in use. */
export function nextCount(count: number, wanted: number, steps: Map<number, Step>): number {
  let next = count;
  while (next > wanted && steps.get(next - 1) === 'release') next--;
  while (next < wanted && steps.get(next) === 'none') next++;
  return next;
}
