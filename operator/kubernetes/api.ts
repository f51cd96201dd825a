// Requests to the API server, in plain JSON over shared connections. The library's own clients open a
// connection for each request, set no deadline, and drop the fields of a user's template that they do not know.
import { type HttpMethod, type KubeConfig, RequestContext } from '@kubernetes/client-node';
import { type Dispatcher, request } from 'undici';
import { type Address, pathOf, type Resource, type Stored } from './resources.ts';

const REQUEST_TIMEOUT_MS = 20_000;
const FIELD_MANAGER = 'weir';

export class ApiError extends Error {
  readonly statusCode: number;

  constructor(statusCode: number, message: string) {
    super(message);
    this.statusCode = statusCode;
  }
}

export function hasStatus(error: unknown, ...statusCodes: number[]): boolean {
  return statusCodes.includes((error as Partial<ApiError> | undefined)?.statusCode ?? 0);
}

/** For `catch`: turns the given failure into `undefined`. */
function ignore(statusCode: number): (error: unknown) => undefined {
  return (error) => {
    if (!hasStatus(error, statusCode)) throw error;
    return undefined;
  };
}

export interface Manifest {
  metadata: Address & Record<string, unknown>;
  [field: string]: unknown;
}

type RequestCounter = (labels: { method: string; resource: string; code: number }) => void;

export class Api {
  readonly config: KubeConfig;
  readonly #count: RequestCounter;
  #dispatcher: Dispatcher | undefined;

  constructor(config: KubeConfig, count: RequestCounter = () => {}) {
    this.config = config;
    this.#count = count;
  }

  get<Type extends Stored>(resource: Resource<Type>, address: Address): Promise<Type | undefined> {
    return this.#send<Type>(resource, 'GET', pathOf(resource, address)).catch(ignore(404));
  }

  list<Type extends Stored>(
    resource: Resource<Type>,
    namespace?: string,
    labelSelector = '',
  ): Promise<{ items: Type[] }> {
    return this.#send(
      resource,
      'GET',
      `${pathOf(resource, { namespace })}?labelSelector=${encodeURIComponent(labelSelector)}`,
    );
  }

  /** Gives `undefined` when the object exists already. */
  create<Type extends Stored>(resource: Resource<Type>, manifest: Manifest): Promise<Type | undefined> {
    const path = pathOf(resource, { namespace: manifest.metadata.namespace });
    return this.#send<Type>(resource, 'POST', path, typed(resource, manifest)).catch(ignore(409));
  }

  /** Server-side apply, taking back any field that someone else changed. */
  apply<Type extends Stored>(resource: Resource<Type>, manifest: Manifest, dryRun = false): Promise<Type> {
    const query = `fieldManager=${FIELD_MANAGER}&force=true${dryRun ? '&dryRun=All' : ''}`;
    const path = `${pathOf(resource, manifest.metadata)}?${query}`;
    return this.#send(resource, 'PATCH', path, typed(resource, manifest), 'application/apply-patch+yaml');
  }

  /** A merge patch. With a `metadata.resourceVersion` it fails, with 409, if the object has changed since. */
  patch<Type extends Stored>(resource: Resource<Type>, address: Address, patch: object): Promise<Type> {
    const path = `${pathOf(resource, address)}?fieldManager=${FIELD_MANAGER}`;
    return this.#send(resource, 'PATCH', path, patch, 'application/merge-patch+json');
  }

  replaceStatus<Type extends Stored>(resource: Resource<Type>, object: Type, status: object): Promise<Type> {
    const patch = [
      { op: 'test', path: '/metadata/uid', value: object.metadata.uid },
      { op: 'add', path: '/status', value: status },
    ];
    return this.#send(
      resource,
      'PATCH',
      `${pathOf(resource, object.metadata)}/status`,
      patch,
      'application/json-patch+json',
    );
  }

  /** Fails, with 409, unless the object is still exactly the one given. */
  async delete(resource: Resource, { metadata }: Stored): Promise<void> {
    const preconditions = { uid: metadata.uid, resourceVersion: metadata.resourceVersion };
    await this.#send(resource, 'DELETE', pathOf(resource, metadata), { preconditions }).catch(ignore(404));
  }

  /** Also shortens the grace period of an object that is being deleted already. */
  async deleteWithGrace(resource: Resource, { metadata }: Stored, gracePeriodSeconds: number): Promise<void> {
    const options = { preconditions: { uid: metadata.uid }, gracePeriodSeconds };
    await this.#send(resource, 'DELETE', pathOf(resource, metadata), options).catch(ignore(404));
  }

  async close(): Promise<void> {
    await this.#dispatcher?.destroy();
  }

  async #send<Reply>(
    resource: Resource,
    method: string,
    path: string,
    body?: object,
    contentType = 'application/json',
  ): Promise<Reply> {
    const url = `${this.config.getCurrentCluster()?.server.replace(/\/$/, '')}${path}`;
    const context = new RequestContext(url, method as HttpMethod);
    await this.config.applySecurityAuthentication(context);
    this.#dispatcher ??= context.getDispatcher();
    let statusCode = 0;
    try {
      const response = await request(url, {
        method,
        headers: { ...context.getHeaders(), 'content-type': contentType, 'user-agent': FIELD_MANAGER },
        body: body && toJson(body),
        dispatcher: this.#dispatcher,
        signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
      });
      statusCode = response.statusCode;
      const text = await response.body.text();
      if (statusCode >= 300) throw new ApiError(statusCode, messageOf(text));
      return JSON.parse(text) as Reply;
    } finally {
      this.#count({ method, resource: resource.plural, code: statusCode });
      // The dispatcher holds the certificates, which may have been renewed. Its idle connections time out.
      if (statusCode === 0 || statusCode === 401) this.#dispatcher = undefined;
    }
  }
}

function typed({ apiVersion, kind }: Resource, manifest: Manifest): object {
  return { apiVersion, kind, ...manifest };
}

/** An apply patch is read as YAML, which refuses these characters or folds them as line ends, unless escaped. */
function toJson(body: object): string {
  return JSON.stringify(body).replace(
    /[\u007f-\u009f\u2028\u2029\ufffe\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function messageOf(body: string): string {
  try {
    return String((JSON.parse(body) as { message: unknown }).message);
  } catch {
    return body.trim();
  }
}
