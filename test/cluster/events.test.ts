import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { Webhook } from 'standardwebhooks';
import type { ListedEvent } from '../../crds/events.ts';
import { jsonLines } from '../support/event-search.ts';
import { githubHook, githubSource, OTHER_SECRET, postHook, SECRET } from '../support/webhooks.ts';
import { eventually, install } from './support/cluster.ts';
import { startPipeline } from './support/pipeline.ts';
import { serve } from './support/traffic.ts';

before(() => install());

test('an event is found by its delivery id and replayed, across three replicas', async (t) => {
  const received: { body: string; replayOf: unknown }[] = [];
  const url = await serve(t, (body, { headers }) => {
    new Webhook(OTHER_SECRET).verify(body, headers as Record<string, string>);
    received.push({ body, replayOf: headers['weir-replay-of'] });
    return 200;
  });
  const secrets = (key: string) => [{ secretKeyRef: { name: 'webhooks', key } }];
  const sign = { scheme: 'standard', secrets: secrets('application') };
  const pipeline = await startPipeline(
    t,
    'hooks',
    {
      replicas: 3,
      sources: [githubSource(4438, { secrets: secrets('github') })],
      sinks: [{ name: 'application', http: { url, format: 'single', sign } }],
    },
    (made) => made.createSecret('webhooks', { github: SECRET, application: OTHER_SECRET }),
  );
  for (const ordinal of [0, 1, 2]) {
    const send = async (secret: string) => {
      const hook = await githubHook(`d${ordinal}`, `{"n":${ordinal}}`, secret);
      return (await postHook(`http://${await pipeline.address(ordinal)}:4438/github`, hook)).status;
    };
    await eventually(`replica ${ordinal} takes the event`, async () => (await send(SECRET)) === 200);
    assert.equal(await send('forged'), 401);
  }
  await eventually('the application has all three', () => received.length === 3);

  const weir = (...args: string[]) =>
    pipeline.kubectl('exec', 'hooks-0', '--', 'weir', ...args, '--all-replicas');
  // The cluster's DNS may take a moment to list a new pod.
  const events = await eventually('every replica is searched', async () => {
    const found = jsonLines<ListedEvent>(await weir('events', '--json'));
    return found.length === 3 && found;
  });
  assert.deepEqual(
    events.map(({ replica, deliveryId }) => `${deliveryId} on ${replica}`),
    ['d2 on 2', 'd1 on 1', 'd0 on 0'],
  );
  assert.match(
    await weir('events', '--id', 'd2'),
    /replica 2\n[^]*application: delivered\n\nFound 1 record\./,
  );
  assert.match(await weir('replay', '--sink', 'application', '--id', 'd2'), /Replayed 1 record /);
  assert.deepEqual(received.slice(3), [{ body: '{"n":2}', replayOf: events[0].id }]);
});
