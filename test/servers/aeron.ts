// Java Aeron, from Maven. The tests start its media driver themselves, inside a peer.
import { maven } from './support/install.ts';

/** Gives the class path. */
export const install = async () =>
  process.env.WEIR_TEST_AERON_CLASSPATH || maven('io.aeron:aeron-all:1.47.4');
