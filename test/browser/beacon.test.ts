import assert from 'node:assert/strict';
import { test } from 'node:test';
import { launchBrowser } from '../support/browser.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir } from '../support/weir.ts';

test('a page on an allowed origin sends beacons, and one on another origin cannot', async (t) => {
  const [receiver, site] = [await startReceiver(t), await startReceiver(t)];
  site.answer = () => ({ status: 200, headers: { 'content-type': 'text/html' }, body: '<p>shop' });
  const [listed, any] = [await freePort(), await freePort()];
  const tokens = [{ name: 'page', env: 'TOKEN' }];
  const sources = [
    { name: 'listed', tokens, http: { port: listed, allowedOrigins: [`http://localhost:${site.port}`] } },
    { name: 'any', tokens, http: { port: any, allowedOrigins: ['*'] } },
  ];
  const sinks = [{ name: 'out', http: { url: receiver.url } }];
  const weir = await startWeir(t, { sources, sinks }, { env: { TOKEN: 'public' } });
  const page = await (await launchBrowser(t)).newPage();
  const sendFrom = async (host, port, label) => {
    await page.goto(`http://${host}:${site.port}/`);
    await page.evaluate(`{
      const url = 'http://127.0.0.1:${port}/v1/ingest/clicks?access_token=public';
      navigator.sendBeacon(url, new Blob(['{"from":"${label}"}'], { type: 'application/json' }));
      navigator.sendBeacon(url, 'text from ${label}');
    }`);
  };
  await sendFrom('127.0.0.1', listed, 'elsewhere');
  await until(
    'the foreign beacon is refused',
    async () => (await weir.status()).sources[0].refusedRequests > 0,
  );
  await sendFrom('localhost', listed, 'listed');
  await sendFrom('localhost', any, 'any');
  assert.deepEqual((await receiver.received(4)).sort(), [
    'text from any',
    'text from listed',
    '{"from":"any"}',
    '{"from":"listed"}',
  ]);
});
