// An adopted log sends through the replica's own sinks, so that a destination sees no more concurrent sends,
// and no more a second, than it was promised, and a file or a port has one writer.
import { setTimeout as sleep } from 'node:timers/promises';
import type { SinkSpec } from '../../crds/sink.ts';
import { openSink } from '../connectors/registry.ts';
import type { RangeSink } from '../sdk/range-sink.ts';
import type { Sink, SinkContext } from '../sdk/sink.ts';

/** Lets sends through in the order in which they came. */
class SendLimiter {
  /** With one log, its sender keeps to the rate by itself. */
  isShared = false;
  readonly #intervalMs: number;
  readonly #waiting: (() => void)[] = [];
  #free: number;
  #nextAtMs = 0;

  constructor(concurrency: number, sendsPerSecondMax = Infinity) {
    this.#free = concurrency;
    this.#intervalMs = 1000 / sendsPerSecondMax;
  }

  async run<Result>(signal: AbortSignal, send: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      if (this.isShared && this.#intervalMs > 0) {
        const waitMs = this.#nextAtMs - performance.now();
        this.#nextAtMs = Math.max(this.#nextAtMs, performance.now()) + this.#intervalMs;
        if (waitMs >= 1) await sleep(waitMs, undefined, { signal });
      }
      signal.throwIfAborted();
      return await send();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}

/** The sink with some of its methods replaced. The others still run on the sink itself. */
function withMethods<Kind extends object>(sink: Kind, methods: Partial<Kind>): Kind {
  return new Proxy(sink, {
    get(target, name) {
      const value: unknown = Reflect.get(name in methods ? methods : target, name);
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
}

function withLimiter(sink: Sink | RangeSink, limiter: SendLimiter, onClose: () => void): Sink | RangeSink {
  const close = (): Promise<void> => {
    onClose();
    return sink.close();
  };
  if ('sendRange' in sink)
    return withMethods(sink, {
      close,
      sendRange: (range, signal) => limiter.run(signal, () => sink.sendRange(range, signal)),
    });
  const sendLines = sink.sendLines?.bind(sink);
  return withMethods(sink, {
    close,
    send: (records, signal) => limiter.run(signal, () => sink.send(records, signal)),
    sendLines: sendLines && ((lines, signal) => limiter.run(signal, () => sendLines(lines, signal))),
  });
}

export class SharedSinks {
  /** By the text of their specs, since an edit that fails leaves the old sink of that name in force. */
  readonly #open = new Map<string, { sink: Sink | RangeSink; limiter: SendLimiter }>();

  /** For the replica's own log. */
  readonly open = async (spec: SinkSpec, context: SinkContext): Promise<Sink | RangeSink> => {
    const opened = await openSink(spec, context);
    const key = JSON.stringify(spec);
    const limiter = new SendLimiter('sendRange' in opened ? 1 : opened.concurrency, spec.rateLimit);
    const sink = withLimiter(opened, limiter, () => this.#open.delete(key));
    this.#open.set(key, { sink, limiter });
    return sink;
  };

  /** For an adopted log, which must let go of them before the sinks are edited. */
  readonly borrow = async (spec: SinkSpec, context: SinkContext): Promise<Sink | RangeSink> => {
    const shared = this.#open.get(JSON.stringify(spec));
    if (!shared) throw new Error('this replica does not have it open');
    const { sink, limiter } = shared;
    const giveBack = (): void => void (limiter.isShared = false);
    limiter.isShared = true;
    // A range sink keeps a log's place in its store, so each log opens its own.
    if ('sendRange' in sink) return withLimiter(await openSink(spec, context), limiter, giveBack);
    return withMethods(sink, {
      // The sink would take the ids from the runs of its own log.
      send: (records, signal) =>
        sink.send(
          records.map((record) => ({ ...record, id: context.runs.recordId(record) })),
          signal,
        ),
      close: async () => giveBack(),
    });
  };
}
