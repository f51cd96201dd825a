// Reads from a ScaledObject whether KEDA sets the count. Pure.
import type { ScaledObject } from '../kubernetes/resources.ts';

const PAUSED_ANNOTATION = 'autoscaling.keda.sh/paused';
const PAUSED_REPLICAS_ANNOTATION = 'autoscaling.keda.sh/paused-replicas';
/** KEDA takes any other value for true. */
const FALSE_PATTERN = /^(0|f|F|false|False|FALSE)$/;

export interface KedaTrouble {
  reason: 'WaitingForKeda' | 'KedaNotReady' | 'KedaPaused' | 'HpaInactive';
  message: string;
}

/** Not by its Paused condition, which is true also for a pause in one direction, under which the HPA works on. */
export function isPaused(scaledObject: ScaledObject | undefined): boolean {
  const annotations = scaledObject?.metadata.annotations ?? {};
  return (
    PAUSED_REPLICAS_ANNOTATION in annotations ||
    !FALSE_PATTERN.test(annotations[PAUSED_ANNOTATION] ?? 'false')
  );
}

export function kedaTrouble(scaledObject: ScaledObject | undefined): KedaTrouble | undefined {
  const condition = (type: string) => scaledObject?.status?.conditions?.find((each) => each.type === type);
  if (isPaused(scaledObject)) {
    return { reason: 'KedaPaused', message: 'An annotation on the ScaledObject pauses autoscaling.' };
  }
  const ready = condition('Ready');
  if (ready?.status === 'False') return { reason: 'KedaNotReady', message: `KEDA reports: ${ready.message}` };
  if (ready?.status !== 'True')
    return { reason: 'WaitingForKeda', message: 'KEDA has yet to take up the ScaledObject.' };
  // Ready stays true while the HPA gets no metric, as when another adapter serves the external metrics API.
  const hpa = condition('HPAActive');
  return hpa?.status === 'False'
    ? { reason: 'HpaInactive', message: `KEDA reports: ${hpa.message}` }
    : undefined;
}
