// An adopted log sends through the replica's own sinks, so that a destination sees no more connections or
// concurrent sends than it was promised, and a file or a port has one writer.
import type { SinkSpec } from '../../crds/sink.ts';
import { openSink } from '../connectors/registry.ts';
import type { SendResult, Sink, SinkContext } from '../sdk/sink.ts';

type AnySink = Awaited<ReturnType<typeof openSink>>;

/** Lets `count` sends run at once, in the order in which they came. */
class Slots {
  #free: number;
  readonly #waiting: (() => void)[] = [];

  constructor(count: number) {
    this.#free = count;
  }

  async run(signal: AbortSignal, send: () => Promise<SendResult>): Promise<SendResult> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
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
function withMethods(sink: Sink, methods: Partial<Sink>): Sink {
  return new Proxy(sink, {
    get(target, name) {
      const value: unknown = Reflect.get(name in methods ? methods : target, name);
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
}

export class SharedSinks {
  /** By the text of their specs, since an edit that fails leaves the old sink of that name in force. */
  readonly #open = new Map<string, Sink>();

  /** For the replica's own log. */
  readonly open = async (spec: SinkSpec, context: SinkContext): Promise<AnySink> => {
    const sink = await openSink(spec, context);
    // A range sink keeps a log's place in its store, so each log opens its own.
    if (!isPlain(sink)) return sink;
    const key = JSON.stringify(spec);
    const slots = new Slots(sink.concurrency);
    const sendLines = sink.sendLines?.bind(sink);
    const shared = withMethods(sink, {
      send: (records, signal) => slots.run(signal, () => sink.send(records, signal)),
      sendLines: sendLines && ((lines, signal) => slots.run(signal, () => sendLines(lines, signal))),
      close: () => {
        if (this.#open.get(key) === shared) this.#open.delete(key);
        return sink.close();
      },
    });
    this.#open.set(key, shared);
    return shared;
  };

  /** For an adopted log, which must let go of them before the sinks are edited. */
  readonly borrow = async (spec: SinkSpec, context: SinkContext): Promise<AnySink> => {
    const sink = this.#open.get(JSON.stringify(spec));
    if (!sink) return openSink(spec, context);
    return withMethods(sink, {
      // The sink would take the ids from the runs of its own log.
      send: (records, signal) =>
        sink.send(
          records.map((record) => ({ ...record, id: context.runs.recordId(record) })),
          signal,
        ),
      close: async () => {},
    });
  };
}

function isPlain(sink: AnySink): sink is Sink {
  return 'send' in sink && 'concurrency' in sink;
}
