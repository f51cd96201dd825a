import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import type { BucketStatus } from '../../crds/status.ts';
import { launchBrowser } from '../support/browser.ts';
import { freePort, startWeir } from '../support/weir.ts';

const bucket: BucketStatus = {
  url: 's3://weir/orders',
  replicatedPosition: 4096,
  lagBytes: 2048,
  lagSeconds: 12,
  storedBytes: 4096,
  sizeBytes: 2 ** 40,
  error: 'the store answered <b>503</b>',
  requests: { put: 10, get: 8, list: 2, delete: 1 },
  failedRequests: 4,
  logs: [
    { replica: 1, state: 'adopted', owner: 0, backlogRecords: 5, backlogBytes: 50, deadLetters: 0 },
    { replica: 2, state: 'unowned', backlogRecords: 7, backlogBytes: 70, deadLetters: 1 },
  ],
};

test("the status page shows the bucket's lag, requests and logs", async (t) => {
  const weir = await startWeir(t, { sources: [{ name: 'web', http: { port: await freePort() } }] });
  const page = await (await launchBrowser(t)).newPage({ viewport: { width: 1200, height: 800 } });
  const status = { ...(await weir.status()), bucket };
  await page.route('**/status', (route) => route.fulfill({ json: status }));
  await page.goto(weir.adminUrl);
  const card = await page.locator('.card', { hasText: 'in the bucket' }).last().innerText();
  assert.match(
    card,
    /for 12\.0 s.*10 put, 8 get.*4 failed.*log 1: adopted by replica 0.*log 2: no owner, 7 records/s,
  );
  assert.match(
    await page.locator('#findings').innerText(),
    /^The bucket s3:\/\/weir\/orders cannot be used: .*<b>503<\/b>/,
  );
  const directory = process.env.WEIR_SCREENSHOTS;
  if (directory) await page.screenshot({ path: join(directory, 'bucket.png'), fullPage: true });
});
