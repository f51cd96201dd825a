import assert from 'node:assert/strict';
import { networkInterfaces } from 'node:os';
import { describe, test } from 'node:test';
import { send } from '../../../../sidecar/linux/socket.ts';
import { Reply } from '../../../../sidecar/net/http/reply.ts';
import type { Exchange, Handler, Route, SocketHome } from '../../../../sidecar/net/http/route.ts';
import { until } from '../../../support/wait.ts';
import { head, openClient, post } from '../../connectors/http/client.ts';
import { LANES, startRig } from '../../connectors/http/source-rig.ts';

const one = (value = 1) => post('/v1/ingest/t', `${value}`);
const routeOf = (handler: Handler): Route[] => [
  { path: '/read', methods: ['GET', 'HEAD'], plan: () => handler },
];
/** As a source address, it makes a connection to loopback look like one from another host. */
const ownAddress = Object.values(networkInterfaces())
  .flat()
  .find((each) => each?.family === 'IPv4' && !each.internal)?.address;

for (const lane of LANES) {
  describe(`connections on the ${lane} lane`, () => {
    test('an old connection is asked to reconnect, and loses no request', async (t) => {
      const { intake, connect } = await startRig(t, lane, { http: { maxConnectionAge: '300ms' } });
      const client = await connect();
      let answered = 0;
      for (let closing = false; !closing; answered++) {
        const { status, headers } = await client.ask(one());
        assert.equal(status, 200);
        closing = headers.connection === 'close';
      }
      await client.closed();
      assert.ok(answered > 1);
      assert.equal(intake.records.length, answered);
    });

    test('stopping answers what was pushed, refuses what is half read, and closes the rest', async (t) => {
      const { intake, connect, source } = await startRig(t, lane);
      const idle = await connect();
      await idle.ask(one(1));
      const release = intake.stall();
      const [quiet, pushed, half] = [await connect(), await connect(), await connect()];
      pushed.send(one(2));
      half.send(one(3333).subarray(0, -1));
      await until('both have begun', () => intake.records.length === 2 && intake.reservedBytes === 4);
      const stopped = source.stop(new AbortController().signal);
      assert.equal((await half.answer()).status, 503);
      await Promise.all([idle.closed(), quiet.closed(), assert.rejects(connect(), /ECONNREFUSED/)]);
      release();
      const { status, headers } = await pushed.answer();
      assert.deepEqual([status, headers.connection], [200, 'close']);
      for (const client of [pushed, half]) client.socket.end();
      await stopped;
      assert.deepEqual(intake.values, ['1', '2']);
    });

    // Under TLS, a client that is turned away is not told why.
    if (lane !== 'secure')
      test('loopback-only turns other hosts away, until it is lifted', {
        skip:
          !ownAddress &&
          'this machine has no IPv4 address but loopback, so no client can look like another host',
      }, async (t) => {
        const { intake, connect, source, port } = await startRig(t, lane);
        const connectRemote = () => openClient(t, port, ownAddress);
        const [local, remote] = [await connect(), await connectRemote()];
        await Promise.all([local.ask(one(1)), remote.ask(one(1))]);
        source.setLoopbackOnly?.(true);
        await remote.closed();
        assert.equal((await (await connectRemote()).ask(one(0))).status, 503);
        await local.ask(one(2));
        await (await connect()).ask(one(3));
        source.setLoopbackOnly?.(false);
        await (await connectRemote()).ask(one(4));
        assert.deepEqual(intake.values, ['1', '1', '2', '3', '4']);
      });

    test('a port that is taken fails the start, by name', async (t) => {
      const { port } = await startRig(t, lane);
      await assert.rejects(startRig(t, lane, { http: { port } }), new RegExp(`EADDRINUSE.*${port}`));
    });

    test('a read waits for the writes before it, and a large answer arrives whole', async (t) => {
      const body = 'abcdefg'.repeat(1_500_000);
      let released = 0;
      const reply = () => new Reply(200, {}, body, { varyingHeader: 'seen', release: () => released++ });
      let settled = false;
      const routes = routeOf({ serve: (exchange) => exchange.reply(reply(), `${settled}`) });
      const { intake, connect } = await startRig(t, lane, { routes });
      const release = intake.stall();
      const client = (await connect()).send(
        Buffer.concat([one(1), Buffer.from(head('GET /read').repeat(2)), one(2)]),
      );
      await until('the write is pushed', () => intake.records.length === 1);
      settled = true;
      release();
      await client.answer();
      for (const answer of [await client.answer(), await client.answer()]) {
        assert.ok(answer.body === body && answer.headers.seen === 'true');
      }
      assert.equal((await client.answer()).body, '{"accepted":1}');
      assert.equal(released, 2);
    });

    test('readers that take nothing hold a bounded amount, for a bounded time, and stop no writer', async (t) => {
      const reply = new Reply(200, {}, Buffer.alloc(48 << 20));
      let served = false;
      const serve = (exchange: Exchange) => {
        exchange.reply(served ? new Reply(204) : reply);
        served = true;
      };
      const { connect } = await startRig(t, lane, {
        routes: routeOf({ serve }),
        http: { idleTimeout: '1200ms' },
      });
      (await connect()).send(head('GET /read')).socket.pause();
      await until('it is served', () => served);
      const other = await connect();
      assert.equal((await other.ask(head('GET /read'))).status, 503);
      assert.equal((await other.ask(one())).status, 200);
      await until(
        'the stalled reader is dropped',
        async () => (await (await connect()).ask(head('GET /read'))).status === 204,
      );
    });

    test('a route that is still working hears that its client has gone', async (t) => {
      const events: string[] = [];
      const cancel = (exchange: Exchange) => {
        events.push('cancelled');
        exchange.reply(new Reply(204));
      };
      const { connect, intake } = await startRig(t, lane, {
        routes: routeOf({ serve: () => events.push('served'), cancel }),
      });
      const client = (await connect()).send(head('GET /read'));
      await until('it is served', () => events.length === 1);
      client.socket.destroy();
      await until('its permit is back', () => intake.permits === 0);
      assert.deepEqual(events, ['served', 'cancelled']);
    });

    // fetch cannot be given the test's authority.
    if (lane !== 'secure')
      test('a streamed answer is framed, and closes when its client goes', async (t) => {
        let closed = 0;
        const serve = (exchange: Exchange) => {
          const stream = exchange.openStream(200, { 'x-kind': 'stream' }).on('close', () => closed++);
          stream.write('one');
          if (closed === 0) stream.end('two');
        };
        const { url, connect } = await startRig(t, lane, { routes: routeOf({ serve }) });
        const response = await fetch(`${url}/read`);
        assert.deepEqual(
          [await response.text(), response.headers.get('x-content-type-options')],
          ['onetwo', 'nosniff'],
        );
        await until('the first has closed', () => closed === 1);
        const client = (await connect()).send(head('GET /read'));
        await until('the second has begun', () => client.text.includes('one'));
        client.socket.destroy();
        await until('the second has closed', () => closed === 2);
      });

    test("a route's own fault gives 500, and its text goes only to the log", async (t) => {
      const { connect, logged } = await startRig(t, lane, {
        routes: routeOf({ serve: () => assert.fail('inner detail') }),
      });
      const { status, body } = await (await connect()).ask(head('GET /read'));
      assert.equal(status, 500);
      assert.doesNotMatch(body, /inner detail/);
      assert.match(logged.join(), /inner detail/);
    });
  });
}

test('a connection that waits for a route to load stays on the fast lane', async (t) => {
  const serve = (exchange: Exchange) => exchange.reply(new Reply(exchange.home ? 204 : 409));
  const { connect } = await startRig(t, 'fast', { routes: routeOf({ serve }) });
  const client = (await connect()).send(post('/v1/logs', '{}')).send(head('GET /read'));
  assert.deepEqual([(await client.answer()).status, (await client.answer()).status], [200, 204]);
});

test('a taken socket keeps its permit, needs no queue, and can come back for more requests', async (t) => {
  const taken: { fd: number; home: SocketHome }[] = [];
  const serve = (exchange: Exchange) => {
    const home = exchange.home as SocketHome;
    const fd = exchange.takeSocket();
    if (fd < 0) exchange.reply(new Reply(409));
    else taken.push({ fd, home });
  };
  const { intake, connect } = await startRig(t, 'fast', { routes: routeOf({ serve }) });
  const client = (await connect()).send(head('GET /read'));
  const { fd, home } = await until('it is taken', () => taken.pop());
  assert.deepEqual([intake.permits, intake.queues], [1, 0]);
  const response = Buffer.from('HTTP/1.1 204 No Content\r\n\r\n');
  send(fd, response, 0, response.length);
  home.adopt(fd);
  assert.equal((await client.answer()).status, 204);
  assert.equal((await client.ask(one())).status, 200);

  assert.equal((await client.ask(head('GET /read').repeat(2))).status, 409, 'bytes behind it would be lost');
  home.close((await until('the last is taken', () => taken.pop())).fd);
  await client.closed();
  assert.deepEqual([intake.permits, intake.queues], [0, 0]);
});
