import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { refusal } from '../../../../sidecar/flow/refusal.ts';
import { until } from '../../../support/wait.ts';
import { head, post } from './client.ts';
import { LANES, startRig } from './source-rig.ts';

const INGEST = 'POST /v1/ingest/t';
const one = (value: string | number = 1) => post('/v1/ingest/t', `${value}`);

for (const lane of LANES) {
  describe(`pressure and limits on the ${lane} lane`, () => {
    test('says yes only once the batch has settled, and keeps pipelined answers in order', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const release = intake.stall();
      const client = await connect();
      const chunked = `${head(INGEST, { 'Transfer-Encoding': 'chunked' })}1\r\nc\r\n0\r\n\r\n`;
      client.send(Buffer.concat([one('[1,2]'), one('{'), one(3), Buffer.from(chunked), one('[4,5,6]')]));
      await until('the first are pushed', () => intake.records.length >= 3);
      assert.equal((await (await connect()).ask(one('{'))).status, 400);
      assert.equal(client.text, '');
      release();
      client.socket.end();
      const answers = (await client.rest()).map(({ status, body }) => JSON.parse(body).accepted ?? status);
      assert.deepEqual(answers, [2, 400, 1, 1, 3]);
      assert.deepEqual(intake.values, ['1', '2', '3', 'c', '4', '5', '6']);
    });

    test('stops reading a connection in debt, and no other', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      intake.depth = 2;
      const release = intake.stall();
      const debtor = await connect();
      const values = Array.from({ length: 400 }, (_, n) => `"${n}${' '.repeat(40_000)}"`);
      debtor.send(Buffer.concat(values.map(one)));
      await until('its queue is full', () => intake.records.length === 2);
      const other = await connect();
      for (let round = 0; round < 100; round++) await other.ask(one('{'));
      assert.equal(intake.records.length, 2);
      assert.ok(debtor.socket.writableLength > 0, 'the TCP window holds the sender back');
      release();
      for (const _ of values) assert.equal((await debtor.answer()).status, 200);
      assert.deepEqual(intake.values, values);
    });

    test('gives each refusal its status, before the body is sent', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const client = await connect();
      for (const [code, status, retry] of [
        ['held', 503, '1'],
        ['overShare', 429, '1'],
        ['tooLarge', 413, undefined],
      ] as const) {
        intake.refusing = refusal(code, 'the reason');
        const answer = await client.ask(head(INGEST, { 'Content-Length': 3 }));
        assert.deepEqual(
          [answer.status, answer.headers['retry-after'], JSON.parse(answer.body).detail],
          [status, retry, 'the reason'],
        );
        client.send('abc');
      }
      const waiting = await connect();
      assert.equal(
        (await waiting.ask(head(INGEST, { 'Content-Length': 3, Expect: '100-continue' }))).status,
        413,
      );
      await waiting.closed();
      intake.refusing = undefined;
      assert.equal((await client.ask(one())).status, 200);
      assert.deepEqual(intake.values, ['1']);
    });

    test('a client that writes all of a refused body before it reads still gets the refusal', async (t) => {
      const { intake, connect } = await startRig(t, lane, { limits: { requestBytes: 12 << 20 } });
      const body = Buffer.alloc(13 << 20);
      const chunked = Buffer.from(
        `${head(INGEST, { 'Transfer-Encoding': 'chunked' })}${body.length.toString(16)}\r\n`,
      );
      const cases = [
        [413, post('/v1/ingest/t', body)],
        [413, Buffer.concat([chunked, body, body])],
        [503, post('/v1/ingest/t', body.subarray(2 << 20))],
        [503, post('/v1/ingest/t', body.subarray(2 << 20), { Connection: 'close' })],
      ] as const;
      for (const [status, bytes] of cases) {
        intake.refusing = status === 503 ? refusal('held', 'held') : undefined;
        const client = await connect();
        client.socket.pause();
        assert.ifError(await new Promise((resolve) => client.socket.write(bytes, resolve)));
        client.socket.resume();
        assert.equal((await client.answer()).status, status);
        assert.equal(intake.reservedBytes, 0);
      }
    });

    test('reserves a body before it comes, and gives back what a slow client has not sent', async (t) => {
      const { intake, connect } = await startRig(t, lane, { http: { idleTimeout: '800ms' } });
      intake.budgetBytes = 1_500_000;
      const request = post('/v1/ingest/t', `"${'x'.repeat(1_000_000)}"`);
      const slow = (await connect()).send(request.subarray(0, 1000));
      await until('all of it is reserved', () => intake.reservedBytes === 1_000_002);
      await until('most is given back', () => intake.reservedBytes < 1000);
      assert.equal((await (await connect()).ask(request)).status, 200);
      assert.equal((await slow.ask(request.subarray(1000))).status, 200);
      assert.equal(intake.values[1], intake.values[0]);
    });

    // Node cannot reset a TLS socket.
    if (lane !== 'secure')
      test('a body that is cut short gets 400 and stores nothing', async (t) => {
        const { intake, connect } = await startRig(t, lane);
        for (const framing of [{ 'Content-Length': 100 }, { 'Transfer-Encoding': 'chunked' }] as Record<
          string,
          string | number
        >[]) {
          const client = await connect();
          client.socket.end(`${head(INGEST, { 'Content-Type': 'text/plain', ...framing })}2\r\na\n\r\n`);
          assert.match((await client.answer()).body, /400.*cut short/);
          await client.closed();
        }
        const reset = (await connect()).send(`${head(INGEST, { 'Content-Length': 100 })}abc`);
        await until('it is reserved', () => intake.reservedBytes === 100);
        reset.socket.resetAndDestroy();
        await until('it is given back', () => intake.reservedBytes === 0 && intake.permits === 0);
        assert.deepEqual(intake.records, []);
      });

    test('slow requests get 408, also when they trickle', async (t) => {
      const { connect } = await startRig(t, lane, { http: { readTimeout: '200ms' } });
      const starts = [`${INGEST} HTTP/1.1\r\nHost: `, head(INGEST, { 'Content-Length': 100_000 })];
      const cases = starts.flatMap((start) => [
        { start, trickles: false },
        { start, trickles: true },
      ]);
      await Promise.all(
        cases.map(async ({ start, trickles }) => {
          const client = (await connect()).send(start);
          const timer = setInterval(() => trickles && client.send('a'), 20);
          const answer = await client.answer().finally(() => clearInterval(timer));
          assert.equal(answer.status, 408);
          await client.closed();
        }),
      );
    });

    test('idle connections are closed, but not one that waits for its answer', async (t) => {
      const { intake, connect } = await startRig(t, lane, {
        http: { idleTimeout: '300ms', readTimeout: '300ms' },
      });
      const used = await connect();
      await used.ask(one());
      const release = intake.stall();
      const waiting = (await connect()).send(one());
      await until('it is pushed', () => intake.records.length === 2);
      await (await connect()).closed();
      await used.closed();
      release();
      assert.equal((await waiting.answer()).status, 200);
    });

    // Under TLS, a client that is turned away is not told why.
    if (lane !== 'secure')
      test('past limits.connections a client is told so, until one closes', async (t) => {
        const { intake, connect } = await startRig(t, lane);
        intake.permitsMax = 1;
        const first = await connect();
        await first.ask(one());
        const answer = await (await connect()).ask(one());
        assert.deepEqual([answer.status, answer.headers['retry-after']], [503, '1']);
        assert.match(answer.body, /limits.connections/);
        await once(first.socket.end(), 'close');
        await until('the permit is back', () => intake.permits === 0);
        assert.equal((await (await connect()).ask(one())).status, 200);
      });

    test('takes a head of 30 KiB with thousands of headers, and refuses a larger one', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const many = Object.fromEntries(Array.from({ length: 3000 }, (_, n) => [`h${n}`, 'v']));
      assert.equal(
        (await (await connect()).ask(post('/v1/ingest/t', '1', { ...many, 'Weir-Key': 'last' }))).status,
        200,
      );
      assert.equal(String(intake.records[0].key), 'last');
      assert.equal(
        (await (await connect()).ask(post('/v1/ingest/t', '1', { Big: 'x'.repeat(33_000) }))).status,
        431,
      );
    });
  });
}
