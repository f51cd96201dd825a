// Turns the zod schema into the structural schema that an API server takes, and adds the cluster's own rules.
import { listed } from '../../crds/checks.ts';
import { SOURCE_KINDS } from '../../crds/connectors/registry.ts';
import { sourceKindsWith } from '../../crds/source.ts';
import { pipelineStatus } from '../../crds/cluster.ts';
import {
  ADMIN_PORT,
  CLUSTER_RULES,
  CONTAINER_NAME,
  NAME_LENGTH_MAX,
  NAME_PATTERN,
  URL_PASSWORD_PATTERN,
} from '../../crds/cluster-rules.ts';
import { GROUP, KIND, pipelineSpec, VERSION } from '../../crds/pipeline.ts';
import { SLEEP_RULES } from '../../crds/sleep.ts';
import { type SchemaNode, toSchema, walk } from './json-schema.ts';

const PLURAL = 'streampipelines';
const HAS_PASSWORD = `self.matches(r'${URL_PASSWORD_PATTERN.source}')`;

const TOKEN_KINDS = sourceKindsWith('takesTokens');
const TERM_LENGTHS = Array.from({ length: 15 }, (_, index) => 2 ** (16 + index));

/** A source's port: negative for UDP, 0 for none. */
function portOf(source: string): string {
  const cases = sourceKindsWith('listensOn').map((kind) => {
    const { schema, traits } = SOURCE_KINDS[kind];
    const fixedSign = traits.listensOn === 'UDP' ? '-' : '';
    const sign =
      'protocol' in schema.unwrap().shape ? `(${source}.${kind}.protocol == 'udp' ? -1 : 1) * ` : fixedSign;
    return `has(${source}.${kind}) ? ${sign}${source}.${kind}.port : `;
  });
  return `(${cases.join('')}0)`;
}

function sizeBetween(least: string, most: string): [string, string][] {
  const size = 'quantity(string(self))';
  const rule = `!${size}.isLessThan(quantity('${least}')) && !${size}.isGreaterThan(quantity('${most}'))`;
  return [[rule, `expected a size from ${least} to ${most}`]];
}

const STAYS_AWAKE = '!has(self.autoscaling) || self.autoscaling.minReplicas > 0';
const CAN_WAKE = [
  `${portOf('a')} > 0`,
  ...sourceKindsWith('lagScalers').map((kind) => `has(a.${kind})`),
].join(' || ');

/** Rules by path, for what only a cluster forbids or zod cannot pass on. */
const RULES: Record<string, [rule: string, message: string][]> = {
  '': [
    [`${STAYS_AWAKE} || self.sources.all(a, ${CAN_WAKE})`, SLEEP_RULES.sources],
    [
      `${STAYS_AWAKE} || !has(self.template) || !has(self.template.spec) || !has(self.template.spec.containers) || self.template.spec.containers.all(c, c.name == '${CONTAINER_NAME}')`,
      SLEEP_RULES.application,
    ],
    [
      `!has(self.service) || self.service.sources.all(n, self.sources.exists(a, a.name == n && ${portOf('a')} != 0))`,
      CLUSTER_RULES.serviceSources,
    ],
  ],
  // The default, {}, is checked before its fields get theirs.
  backpressure: [
    [
      '!has(self.resumeBelow) || self.resumeBelow < self.pauseAbove',
      'resumeBelow must be less than pauseAbove',
    ],
  ],
  log: [
    [
      'has(self.storageClassName) == has(oldSelf.storageClassName) && (!has(self.storageClassName) || self.storageClassName == oldSelf.storageClassName)',
      CLUSTER_RULES.storageClass,
    ],
    ['!has(self.volume) || self.volume || has(self.bucket)', CLUSTER_RULES.volumeNeedsBucket],
  ],
  'log.volume': [['self == oldSelf', CLUSTER_RULES.volumeFixed]],
  'log.size': sizeBetween('1Mi', '1024Ti'),
  'log.termLength': [
    [
      `quantity(string(self)).asApproximateFloat() in [${TERM_LENGTHS.map((length) => `${length}.0`).join(', ')}]`,
      'expected a power of two from 64Ki to 1Gi',
    ],
  ],
  'limits.recordBytes': sizeBetween('1', '256Mi'),
  'limits.requestBytes': sizeBetween('1', '256Mi'),
  'autoscaling.scaleInDelay': [
    ["!self.contains('d') && duration(self) <= duration('1h')", 'expected at most 1h'],
  ],
  sources: [
    [
      `self.all(a, ${portOf('a')} == 0 || self.exists_one(b, ${portOf('a')} == ${portOf('b')}))`,
      'two sources cannot listen on one port',
    ],
    [`self.all(a, ${portOf('a')} != ${ADMIN_PORT})`, `${ADMIN_PORT} is the admin port`],
  ],
  'sinks[].file.path': [["!self.matches(r'^/|(^|/)\\.\\.(/|$)')", CLUSTER_RULES.filePath]],
  'sources[]': [
    [
      `!has(self.tokens) || ${TOKEN_KINDS.map((kind) => `has(self.${kind})`).join(' || ')}`,
      `only ${listed(TOKEN_KINDS, 'and')} sources take tokens`,
    ],
  ],
};

const ROOT_RULES = [
  {
    rule: `self.metadata.name.size() <= ${NAME_LENGTH_MAX} && self.metadata.name.matches('${NAME_PATTERN.source}')`,
    message: CLUSTER_RULES.name,
  },
  {
    // Against the volumes and not the old spec, so that a growth that the storage class refused can be undone.
    rule:
      '!has(oldSelf.status) || !has(oldSelf.status.volumeSize) || string(self.spec.log.size) == string(oldSelf.spec.log.size) || ' +
      '!quantity(string(self.spec.log.size)).isLessThan(quantity(oldSelf.status.volumeSize))',
    message: CLUSTER_RULES.volumeSize,
  },
  {
    rule:
      '!has(oldSelf.status) || !has(oldSelf.status.unownedLogs) || !has(oldSelf.spec.log.bucket) || ' +
      '(has(self.spec.log.bucket) && self.spec.log.bucket.url == oldSelf.spec.log.bucket.url)',
    message: CLUSTER_RULES.bucketInUse,
  },
];

function makeStructural(node: SchemaNode): void {
  if (node.anyOf) {
    const { pattern, maxLength } = node.anyOf.find((each) => each.type === 'string') ?? {};
    const { minimum } = node.anyOf.find((each) => each.type === 'integer') ?? {};
    Object.assign(node, { pattern, maxLength, minimum, 'x-kubernetes-int-or-string': true });
    node.anyOf = [{ type: 'integer' }, { type: 'string' }];
  } else if (node.type === undefined) {
    node['x-kubernetes-preserve-unknown-fields'] = true;
  }
  if (node.properties) {
    if (typeof node.additionalProperties === 'object') node['x-kubernetes-preserve-unknown-fields'] = true;
    delete node.additionalProperties;
  }
  if (node.maximum === Number.MAX_SAFE_INTEGER) delete node.maximum;
  delete node.propertyNames;
  // An API server reads a format its own way, or not at all.
  delete node.format;
}

function addRules(node: SchemaNode, path: string): void {
  const rules = [...(RULES[path] ?? [])];
  if (node.properties?.secretKeyRef) rules.push(['!has(self.file) && !has(self.env)', CLUSTER_RULES.secret]);
  // In a list within a list this rule costs more than the API server allows. The operator checks those too.
  if (/\.(url|endpoint)$/.test(path) && path.split('[]').length <= 2)
    rules.push([`!${HAS_PASSWORD}`, CLUSTER_RULES.urlPassword]);
  for (const [rule, message] of rules) (node['x-kubernetes-validations'] ??= []).push({ rule, message });
  if (path === 'sources' || path === 'sinks') keyBy(node, 'name');
}

function keyBy(list: SchemaNode, key: string): void {
  Object.assign(list, { 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': [key] });
}

function conditionColumn(name: string, type: string, field: string, priority = 0): object {
  return { name, type: 'string', priority, jsonPath: `.status.conditions[?(@.type=="${type}")].${field}` };
}

export function customResourceDefinition(): object {
  const spec = toSchema(pipelineSpec, 'openapi-3.0');
  const status = toSchema(pipelineStatus, 'openapi-3.0');
  walk(spec, makeStructural);
  walk(spec, addRules);
  walk(status, makeStructural);
  walk(status, (node, path) => path === 'conditions' && keyBy(node, 'type'));
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    // Deleting the definition would delete every pipeline.
    metadata: { name: `${PLURAL}.${GROUP}`, annotations: { 'helm.sh/resource-policy': 'keep' } },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: { kind: KIND, plural: PLURAL, singular: KIND.toLowerCase(), shortNames: ['sp'] },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: {
            status: {},
            scale: {
              specReplicasPath: '.spec.replicas',
              statusReplicasPath: '.status.replicas',
              labelSelectorPath: '.status.selector',
            },
          },
          additionalPrinterColumns: [
            conditionColumn('Ready', 'Ready', 'status'),
            { name: 'Desired', type: 'integer', jsonPath: '.spec.replicas' },
            { name: 'Available', type: 'integer', jsonPath: '.status.readyReplicas' },
            conditionColumn('Sinks', 'Delivering', 'reason'),
            conditionColumn('Scaling', 'Autoscaling', 'reason'),
            conditionColumn('Draining', 'Draining', 'status'),
            conditionColumn('Message', 'Ready', 'message', 1),
            { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
          ],
          schema: {
            openAPIV3Schema: {
              type: 'object',
              description: 'A durable, self-scaling intake for event streams.',
              required: ['spec'],
              properties: {
                apiVersion: { type: 'string' },
                kind: { type: 'string' },
                metadata: { type: 'object' },
                spec,
                status,
              },
              'x-kubernetes-validations': ROOT_RULES,
            },
          },
        },
      ],
    },
  };
}
