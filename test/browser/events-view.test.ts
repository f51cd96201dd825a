// Set WEIR_SCREENSHOTS to a directory to keep a picture of the page.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { launchBrowser } from '../support/browser.ts';
import { answerByBody } from '../support/event-search.ts';
import { startReceiver } from '../support/receiver.ts';
import { ADMIN_TOKEN, planReplicas } from '../support/replicas.ts';
import { until } from '../support/wait.ts';
import { githubHook, githubSource, postHook, SECRETS_ENV } from '../support/webhooks.ts';
import { freePort } from '../support/weir.ts';

const MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script><b>';

const application = await startReceiver({ after });
application.answer = answerByBody;
const port = await freePort();
const plan = await planReplicas({ after }, {}, SECRETS_ENV, {
  sources: [githubSource(port)],
  sinks: [{ name: 'application', http: { url: application.url, format: 'single' } }],
});
plan.list(0, 1);
const [first, second] = await Promise.all([plan.start(0), plan.start(1)]);
// The page comes from one replica, and the records go to the other.
async function hook(id: string, body: string, headers = {}) {
  const signed = await githubHook(id, body);
  await postHook(`http://${second.address}:${port}/github`, {
    body,
    headers: { ...signed.headers, ...headers },
  });
}

const page = await (await launchBrowser({ after })).newPage({ viewport: { width: 1200, height: 800 } });
const errors: string[] = [];
page.on('pageerror', (error) => errors.push(error.message));
const shows = (selector: string, pattern: RegExp) =>
  until(`${selector} shows ${pattern}`, async () =>
    pattern.test(await page.locator(selector).first().innerText()),
  );
const press = (name: string) => page.getByRole('button', { name, exact: true }).click();

async function open(id: string, state: RegExp) {
  await page.getByLabel('Id', { exact: true }).fill(id);
  await press('Search');
  await shows('#notice', /^1 record, from 2 replicas\.$/);
  await page.locator('#results .card', { hasText: id }).click();
  await shows('.delivery', state);
}

test('it shows nothing without the admin token', async () => {
  for (let n = 0; n < 30; n++) await hook(`d${n}`, `{"n":${n}}`);
  await page.goto(first.weir.adminUrl);
  await page.getByRole('link', { name: 'events' }).click();
  await page.getByLabel('Admin token').fill('a guess');
  await press('Open');
  await shows('#notice', /not the admin token/);
  assert.equal(await page.locator('#results .card').count(), 0);

  await page.getByLabel('Admin token').fill(ADMIN_TOKEN);
  await press('Open');
  await shows('#notice', /^25 records so far/);
  await press('Show older records');
  await shows('#notice', /^30 records,/);
  assert.ok(!page.url().includes(ADMIN_TOKEN));
});

test('an event is found by its delivery id, and replayed', async () => {
  await application.received(30);
  await open('d7', /application: delivered/);
  await shows('#record', /x-github-event\s+push[^]*\{"n":7\}/);
  await press('Replay');
  assert.equal((await application.received(31))[30], '{"n":7}');
  const originalId = application.requests.at(-1)?.headers['weir-replay-of'] as string;
  await shows('#record', new RegExp(`record id\\s+${originalId}`));
  await shows('#notice', /A copy is on its way/);
});

test('a payload, a header and an id stay text', async () => {
  await hook(MARKUP, MARKUP, { 'content-type': 'text/html', 'x-github-event': MARKUP });
  await open(MARKUP, /delivered/);
  assert.equal(await page.locator('#record pre').innerText(), MARKUP);
  assert.equal(await page.locator('main img, main b, main script').count(), 0);
  assert.equal(await page.title(), 'Events · Weir');
  const [download] = await Promise.all([page.waitForEvent('download'), press('Download')]);
  assert.equal(readFileSync(await download.path(), 'utf8'), MARKUP);
});

test('a waiting record and a dead letter are retried or discarded', async () => {
  const bodies = ['fails once', 'fails for good', 'is bad once', 'is bad for good'];
  for (const body of [...bodies, 'passes']) await hook(body, body);
  page.on('dialog', (dialog) => void dialog.accept());

  await open('fails for good', /waiting[^]*500/);
  const directory = process.env.WEIR_SCREENSHOTS;
  if (directory) await page.screenshot({ path: join(directory, 'events.png'), fullPage: true });
  await press('Discard');
  await shows('#notice', /^Discarded/);
  await open('is bad for good', /dead[^]*Discard[^]*400/);
  await press('Discard');
  await shows('.delivery', /dead[^]*Replay/);

  await open('fails once', /waiting/);
  await press('Retry');
  await shows('#notice', /gets the record again now/);
  application.answer = () => 200;
  await open('is bad once', /dead[^]*Retry/);
  await press('Retry');
  await until('nothing is left', async () => {
    const { sinks, deadLetters } = await second.weir.status();
    return sinks[0].lagRecords + deadLetters.records === 0 && application.records.includes('is bad once');
  });
  assert.deepEqual(
    bodies.filter((body) => application.records.includes(body)),
    ['fails once', 'is bad once'],
  );
});

test('it names a mistake and a replica that is gone, and fits a narrow screen', async () => {
  await page.setViewportSize({ width: 320, height: 640 });
  assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 320);
  await page.getByLabel('Since').fill('yesterday');
  await press('Search');
  await shows('#notice', /since must be a duration/);
  await page.getByLabel('Since').fill('');
  await second.weir.kill();
  await press('Search');
  await shows('#notice', /No answer from replica 1/);
  assert.deepEqual(errors, []);
});
