import { postgresUrl, sql, startPostgres } from '../../../servers/postgres.ts';
import { type SinkFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const [server, password] = [await startPostgres(scope), secretFile(scope)];
  const user = `user_${password.value.slice(-8)}`;
  await sql(server, `CREATE USER ${user} PASSWORD '${password.value}'; CREATE SCHEMA AUTHORIZATION ${user}`);
  const alter = (change: string) =>
    sql(server, `ALTER USER ${user} ${change}`).then(() =>
      sql(server, `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = '${user}'`),
    );
  return {
    spec: {
      postgres: { url: postgresUrl(server).replace('weir', user), password: password.ref, batchWait: '5ms' },
    },
    stored: () =>
      sql(server, `SELECT value::text FROM ${user}.events`).then(
        (rows) => rows.map((row) => row.value).join(),
        () => '',
      ),
    fail: () => alter('NOLOGIN'),
    recover: () => alter('LOGIN'),
    async changeSecret() {
      const handOver = password.change();
      await alter(`PASSWORD '${password.value}'`);
      return handOver;
    },
  };
}) satisfies SinkFixture;
