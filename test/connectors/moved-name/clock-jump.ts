// Preloaded into a sidecar: SIGUSR2 makes all its connections old at once.
import { CONNECTION_AGE_MS_MAX } from '../../../sidecar/net/connection-age.ts';

const now = performance.now.bind(performance);
let aheadMs = 0;
performance.now = () => now() + aheadMs;
process.on('SIGUSR2', () => (aheadMs += CONNECTION_AGE_MS_MAX));
