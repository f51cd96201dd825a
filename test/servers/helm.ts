// Helm, for the tests of the chart.
import { join } from 'node:path';
import { conda } from './support/install.ts';

/** Gives the directory that holds the program. */
export const install = async () => join(await conda('kubernetes-helm=4.2.0'), 'bin');
