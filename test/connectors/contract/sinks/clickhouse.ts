import { AUTHORIZATION, query, startClickHouse } from '../../../servers/clickhouse.ts';
import { startFront } from '../../../support/front.ts';
import { type SinkFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const [server, password] = [await startClickHouse(scope), secretFile(scope)];
  const front = await startFront(scope, server);
  const table = `events_${password.value.slice(-8)}`;
  let isDown = false;
  front.refuse = ({ headers }) => {
    if (headers.authorization !== `Basic ${btoa(`someone:${password.value}`)}`) return 403;
    headers.authorization = AUTHORIZATION;
    return isDown ? 503 : undefined;
  };
  return {
    spec: {
      clickhouse: { url: front.url, table, username: 'someone', password: password.ref, batchWait: '5ms' },
    },
    stored: () =>
      query(server, `SELECT value FROM ${table}`).then(
        (rows) => rows.map((row) => row.value).join(),
        () => '',
      ),
    fail: () => (isDown = true),
    recover: () => (isDown = false),
    changeSecret: password.change,
  };
}) satisfies SinkFixture;
