// Calls to a sidecar's admin port.
import { Agent } from 'undici';
import { z } from 'zod';
import type { SidecarStatus } from '../../crds/status.ts';
import type { Pod } from '../kubernetes/resources.ts';
import { ordinalOf, PIPELINE_LABEL } from '../names.ts';
import { originOf } from '../pods.ts';

const TIMEOUT_MS = 5000;
const REPLY_BYTES_MAX = 256 * 1024;

const amount = z.number().min(0);
const text = z.string().transform((value) => value.slice(0, 500));

const lag = { name: text, lagRecords: amount, lagBytes: amount, waitingRecords: amount.optional() };

/** The part of /status that the operator uses. It is checked, since users decide what runs in a pod. */
const report = z.object({
  pipeline: text,
  replica: amount,
  startedAt: text,
  scalingPressure: amount.transform((value) => Math.min(value, 100)),
  scaling: z.object({
    parts: z.object({ cpu: amount, inFlight: amount, refusals: amount }),
    cpuSaturatedSeconds: amount.optional(),
    idleSeconds: amount.optional(),
  }),
  phase: z.enum(['serving', 'unready', 'draining', 'drained']),
  keepVolume: z.array(text),
  log: z.object({ error: text.optional() }),
  sources: z.array(
    z.object({
      name: text,
      acceptedRecords: amount,
      refusedRequests: amount,
      lagRecords: amount.optional(),
      replicasUsefulMax: amount.optional(),
      error: text.optional(),
    }),
  ),
  sinks: z.array(
    z.object({
      ...lag,
      state: z.enum(['ok', 'throttled', 'down', 'suspect']),
      lastError: z.object({ message: text }).optional(),
      deliveredRecords: amount,
      busy: amount,
      batchingRecords: amount.optional(),
      blockedBy: z.object({ id: text }).optional(),
    }),
  ),
  removedSinks: z.array(z.object(lag)),
  bucket: z
    .object({
      url: z.string(),
      error: text.optional(),
      scannedAt: text.optional(),
      logs: z.array(
        z.object({
          replica: z.int().min(0),
          state: z.enum(['owned', 'adopted', 'unowned']),
          owner: z.int().min(0).optional(),
          backlogRecords: z.int().min(0),
          backlogBytes: amount.transform(Math.round),
        }),
      ),
    })
    .optional(),
  config: z.object({ generation: amount.optional(), error: text.optional() }),
});
/** Fails to compile if the /status contract stops fitting. */
export type Report = SidecarStatus extends z.input<typeof report> ? z.output<typeof report> : never;

const CALLS = {
  unready: ['POST', '/drain?stage=unready'],
  close: ['POST', '/drain'],
  closeButLocal: ['POST', '/drain?keepLocal=true'],
  cancel: ['DELETE', '/drain'],
  shed: ['POST', '/shed'],
} as const;

export class SidecarClient {
  readonly #port: number;
  readonly #agent = new Agent({ maxResponseSize: REPLY_BYTES_MAX, connectTimeout: TIMEOUT_MS });

  constructor(port: number) {
    this.#port = port;
  }

  status(pod: Pod): Promise<Report> {
    return this.#call(pod, 'GET', '/status', {});
  }

  call(pod: Pod, call: keyof typeof CALLS, token: string): Promise<Report> {
    const [method, path] = CALLS[call];
    return this.#call(pod, method, path, { authorization: `Bearer ${token}` });
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  async #call(pod: Pod, method: string, path: string, headers: Record<string, string>): Promise<Report> {
    const { statusCode, body } = await this.#agent.request({
      origin: originOf(pod, this.#port),
      method,
      path,
      headers,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const reply = await body.text();
    if (statusCode !== 200) throw new Error(`${method} ${path} gave ${statusCode}`);
    const status = report.parse(JSON.parse(reply));
    // A pod's address passes to another pod when it ends.
    if (status.pipeline !== pod.metadata.labels?.[PIPELINE_LABEL] || status.replica !== ordinalOf(pod)) {
      throw new Error('another replica answered');
    }
    return status;
  }
}
