import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CloudEvent, HTTP, Kafka } from 'cloudevents';
import { until } from '../../support/wait.ts';
import { freePort, startWeir } from '../../support/weir.ts';
import { BROKER, createTopic, kcat } from './broker.ts';

test('CloudEvents of every mode pass the steps, and the SDK reads them from Kafka', async (t) => {
  const topic = await createTopic(t, 1);
  const port = await freePort();
  await startWeir(t, {
    sources: [{ name: 'in', http: { port, decode: ['cloudevents'] } }],
    steps: [{ drop: 'value.type == "noise"' }, { map: 'value.remove("data.password").set("env", "prod")' }],
    sinks: [{ name: 'out', kafka: { brokers: [BROKER], topic: topic.name } }],
  });
  const eventOf = (id: string, data: unknown, fields: object = {}) =>
    new CloudEvent({ id, source: '/shop', type: 'order', partitionkey: `key-${id}`, data, ...fields });
  const order = { total: 5, password: 'x' };
  const batch = [eventOf('noise', order, { type: 'noise' }), eventOf('batch', order)];
  for (const { headers, body } of [
    HTTP.binary(eventOf('binary', order)),
    HTTP.structured(eventOf('structured', order)),
    { headers: { 'content-type': 'application/cloudevents-batch+json' }, body: JSON.stringify(batch) },
    HTTP.binary(eventOf('bytes', Uint8Array.of(0, 255), { datacontenttype: 'application/octet-stream' })),
    HTTP.binary(eventOf('text', 'héllo', { datacontenttype: 'text/plain' })),
  ]) {
    const request = { method: 'POST', headers, body } as RequestInit;
    const response = await fetch(`http://127.0.0.1:${port}/v1/ingest/orders`, request);
    assert.equal(response.status, 200, await response.text());
  }

  await until('Kafka has them', async () => (await topic.ends())[0] >= 5);
  const lines = (await kcat(t, ['-C', '-e', '-J', '-t', topic.name])).trim().split('\n');
  const read = lines.map((line) => {
    const { key, headers, payload } = JSON.parse(line);
    assert.deepEqual(headers, ['content-type', 'application/cloudevents+json']);
    const message = { key, headers: { [headers[0]]: headers[1] }, value: payload, body: payload };
    const event = Kafka.toEvent(message) as CloudEvent;
    return [event.id, [key, event.source, event.env, event.data_base64 ?? event.data]];
  });
  assert.deepEqual(Object.fromEntries(read), {
    binary: ['key-binary', '/shop', 'prod', { total: 5 }],
    structured: ['key-structured', '/shop', 'prod', { total: 5 }],
    batch: ['key-batch', '/shop', 'prod', { total: 5 }],
    bytes: ['key-bytes', '/shop', 'prod', 'AP8='],
    text: ['key-text', '/shop', 'prod', 'héllo'],
  });
});

test('what a map takes out of a CloudEvent is not labelled as one', async (t) => {
  const topic = await createTopic(t, 1);
  const port = await freePort();
  await startWeir(t, {
    sources: [{ name: 'in', http: { port, decode: ['cloudevents'] } }],
    steps: [{ map: 'value.data' }],
    sinks: [{ name: 'out', kafka: { brokers: [BROKER], topic: topic.name } }],
  });
  const { headers, body } = HTTP.binary(new CloudEvent({ source: '/', type: 't', data: { total: 5 } }));
  await fetch(`http://127.0.0.1:${port}/v1/ingest/orders`, { method: 'POST', headers, body } as RequestInit);
  await until('Kafka has it', async () => (await topic.ends())[0] >= 1);
  assert.deepEqual(await topic.consume('[%h] %s'), ['[] {"total":5}']);
});
