// Preloaded into a sidecar: the minute between keepalive probes, and the 20 s for an answer, pass quickly.
const SHORTENED_MS: Record<number, number | undefined> = { 60000: 50, 20000: 2000 };
const original = setTimeout;

globalThis.setTimeout = ((run: () => void, delayMs: number, ...values: []) =>
  original(run, SHORTENED_MS[delayMs] ?? delayMs, ...values)) as typeof setTimeout;
