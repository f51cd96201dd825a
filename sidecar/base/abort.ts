interface Listeners {
  readonly all: Set<() => void>;
  readonly call: () => void;
}

const listenersOf = new WeakMap<AbortSignal, Listeners>();

/** As `addEventListener`, which searches a list and so is slow when many share a signal. Returns a detacher. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let listeners = listenersOf.get(signal);
  if (!listeners) {
    const all = new Set<() => void>();
    listeners = { all, call: () => all.forEach((each) => each()) };
    listenersOf.set(signal, listeners);
  }
  const { all, call } = listeners;
  if (all.size === 0) signal.addEventListener('abort', call);
  all.add(listener);
  return () => {
    if (all.delete(listener) && all.size === 0) signal.removeEventListener('abort', call);
  };
}
