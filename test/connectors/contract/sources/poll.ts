import { join } from 'node:path';
import { readStateFile } from '../../../../sidecar/disk/state-file.ts';
import { CHECKPOINT_FORMAT } from '../../../../sidecar/connectors/poll/checkpoint.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { type SourceFixture, secretFile } from '../fixture.ts';

export default (async (scope, weir) => {
  const [api, token, events] = [await startReceiver(scope), secretFile(scope), [] as string[]];
  api.answer = ({ path, headers }) => {
    if (headers.authorization !== token.value) return 401;
    const after = Number(new URL(path, api.url).searchParams.get('after'));
    return { status: 200, body: `{"events":[${events.slice(after).join()}],"next":${events.length}}` };
  };
  const committed = () => {
    const file = readStateFile(join(weir.dataDirectory, 'poll/in.cursor'), CHECKPOINT_FORMAT);
    return file.state === 'whole' ? Number(JSON.parse(file.payload.toString()).cursor) : 0;
  };
  return {
    spec: {
      poll: {
        url: api.url,
        interval: '100ms',
        records: 'body.events',
        cursor: { param: 'after', next: 'body.next' },
        headers: [{ name: 'authorization', ...token.ref }],
      },
    },
    send(values) {
      const end = events.push(...values);
      return until('the cursor is stored', () => committed() >= end, 90_000);
    },
    changeSecret: token.change,
  };
}) satisfies SourceFixture;
