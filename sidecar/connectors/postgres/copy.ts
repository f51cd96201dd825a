import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import { noteGarbage } from '../../base/gc.ts';

export type WriteRows = (rows: Buffer) => Promise<void>;

/** Runs a COPY FROM STDIN with what `fill` writes. */
export async function copy(
  client: pg.Client,
  statement: string,
  fill: (write: WriteRows) => Promise<unknown>,
): Promise<void> {
  const stream = client.query(copyFrom(statement));
  let failure: Error | undefined;
  let waiting: PromiseWithResolvers<unknown> | undefined;
  // After an error the stream calls nothing back, and must not be written to.
  stream.on('error', (error) => {
    failure ??= error;
    waiting?.reject(failure);
  });
  const step = async (begin: (done: () => void) => void): Promise<void> => {
    if (failure) throw failure;
    const { promise, resolve } = (waiting = Promise.withResolvers());
    begin(() => resolve(undefined));
    await promise;
  };
  await fill((rows) => {
    // The socket may keep what it is given for longer than it says.
    noteGarbage(rows.length);
    return step((done) => stream.write(Buffer.from(rows), done));
  });
  await step((done) => stream.end(done));
}
