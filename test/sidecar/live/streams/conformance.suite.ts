// Run by vitest, from conformance.test.ts, since the published suite is written for it.
import { runConformanceTests } from '@durable-streams/server-conformance-tests';

runConformanceTests({ baseUrl: process.env.WEIR_URL as string, longPollTimeoutMs: 20_000 });
