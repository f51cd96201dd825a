import { redisCli, redisUrl, startRedis } from '../../../servers/redis.ts';
import { unique } from '../../../support/connectors.ts';
import { until } from '../../../support/wait.ts';
import { type SourceFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const [server, name, password] = [await startRedis(scope), unique('contract'), secretFile(scope)];
  const setPassword = () =>
    redisCli(server, 'acl', 'setuser', name, 'resetpass', 'on', `>${password.value}`, '~*', '+@all');
  await setPassword();
  return {
    spec: {
      redis: { url: redisUrl(server), username: name, password: password.ref, streams: [name], field: 'v' },
    },
    async send(values) {
      for (const value of values) await redisCli(server, 'xadd', name, '*', 'v', value);
      const isDone = async () =>
        /pending\n0\n[^]*lag\n0$/.test(await redisCli(server, 'xinfo', 'groups', name));
      await until('the group has acknowledged all', isDone, 90_000);
    },
    async changeSecret() {
      const handOver = password.change();
      await setPassword();
      await redisCli(server, 'client', 'kill', 'user', name);
      return handOver;
    },
  };
}) satisfies SourceFixture;
