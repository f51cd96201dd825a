import type { ElasticsearchSinkSpec } from '../../../crds/connectors/elasticsearch.ts';
import type { Secrets } from '../../base/secrets.ts';
import { StoreClient } from '../../net/http/store-client.ts';

/** Room for an error for each item of the largest batch. */
const REPLY_BYTES_MAX = 8 * 1024 * 1024;

export function clientFor(spec: ElasticsearchSinkSpec, secrets: Secrets): StoreClient {
  const { apiKey, headers = [] } = spec;
  const login = apiKey ? [{ name: 'authorization', prefix: 'ApiKey ', ...apiKey }] : [];
  return new StoreClient({ ...spec, headers: [...headers, ...login] }, secrets, REPLY_BYTES_MAX);
}
