// Set WEIR_SCREENSHOTS to a directory to keep pictures of the page.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { launchBrowser } from '../support/browser.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir } from '../support/weir.ts';

const MARKUP = '<img src=x onerror="document.title=1"><b>';

const receiver = await startReceiver({ after }, { port: await freePort() });
const port = await freePort();
const spec = {
  sources: [{ name: 'web', http: { port } }],
  steps: [{ drop: 'value.n == 0' }],
  sinks: [{ name: 'warehouse', http: { url: receiver.url } }],
};
const weir = await startWeir({ after }, spec);
const page = await (await launchBrowser({ after })).newPage({ viewport: { width: 1200, height: 800 } });
const [requested, errors] = [[] as string[], [] as string[]];
page.on('request', (request) => requested.push(request.url()));
page.on('pageerror', (error) => errors.push(error.message));
page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
await page.goto(weir.adminUrl);

const shows = (selector: string, pattern: RegExp) =>
  until(`${selector} shows ${pattern}`, async () =>
    pattern.test(await page.locator(selector).first().innerText()),
  );
const post = () =>
  fetch(`http://127.0.0.1:${port}/v1/ingest/orders`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '[{"n":0},{"n":1},{"n":2}]',
  });

async function keepPicture(name: string) {
  const directory = process.env.WEIR_SCREENSHOTS;
  if (directory) await page.screenshot({ path: join(directory, `${name}.png`), fullPage: true });
}

test('it draws the pipeline and plots its rates, with nothing from outside', async () => {
  await shows('#findings', /^Nothing limits this pipeline now/);
  await shows('#flow', /SOURCES\s+web http.*STEPS\s+drop.*LOG.*gate open.*SINKS\s+warehouse http/s);
  await until('the rate is plotted above zero', async () => {
    await post();
    const line = await page.locator('#plots .trace.first').first().getAttribute('d');
    return line?.match(/,[\d.]+/g)?.some((y) => Number(y.slice(1)) < 100);
  });
  await shows('#plots', /accepted [1-9][\d,.]*\/s/);
  assert.deepEqual(
    requested.filter((url) => !url.startsWith(weir.adminUrl)),
    [],
  );
  assert.deepEqual(errors, []);
  await keepPicture('healthy');
});

test('it shows a record that waits for a retry, and its age', async () => {
  receiver.answer = ({ records }) => (records.includes('{"n":13}') ? 500 : 200);
  await fetch(`http://127.0.0.1:${port}/v1/ingest/orders`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '[{"n":13},{"n":1}]',
  });
  await shows('#findings', /Sink "warehouse" has 1 record waiting for a retry/);
  await shows('#flow', /waiting for a retry\s+1\s+oldest owed\s+\d+ s/);
  receiver.answer = () => 200;
  await until('it has passed', async () => (await weir.status()).sinks[0].lagRecords === 0);
});

test('it says which sink is down and why, and keeps that text selected', async () => {
  await receiver.stop();
  await post();
  await shows('#findings', /^Sink "warehouse" is down: .*ECONNREFUSED.*Check that the destination runs/s);
  await page.locator('#findings .summary').first().selectText();
  const polls = requested.length;
  await until('the page has been drawn again', async () => (await post()) && requested.length >= polls + 2);
  assert.match(await page.evaluate<string>('getSelection().toString()'), /^Sink "warehouse" is down/);
  await keepPicture('sink-down');
});

test("users' text stays text", async () => {
  weir.configure({ ...spec, [MARKUP]: 1 });
  await shows('#findings', /<img src=x onerror=.*><b>/);
  assert.equal(await page.locator('main img, #findings b').count(), 0);
});

test('it follows the colour scheme, and fits a narrow screen', async () => {
  const brightness = async (property: string) =>
    Number(/\d+/.exec(await page.evaluate<string>(`getComputedStyle(document.body).${property}`))?.[0]);
  assert.ok((await brightness('backgroundColor')) > 200 && (await brightness('color')) < 60);
  await page.emulateMedia({ colorScheme: 'dark' });
  assert.ok((await brightness('backgroundColor')) < 60 && (await brightness('color')) > 200);
  await keepPicture('dark');
  await page.setViewportSize({ width: 320, height: 640 });
  assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 320);
  await keepPicture('narrow');
});

test('it says when the replica is gone, and recovers when it is back', async () => {
  await weir.kill();
  await shows('#findings', /^This replica does not answer/);
  weir.configure(spec);
  await receiver.start();
  await weir.start();
  await shows('#findings', /^Nothing limits this pipeline now/);
  assert.doesNotMatch(await page.locator('main').innerText(), /NaN|undefined|-\d+\/s/);
});
