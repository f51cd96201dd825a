# Generated from the schema in crds/ by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: streampipelines.weir.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: weir.dev
  scope: Namespaced
  names:
    kind: StreamPipeline
    plural: streampipelines
    singular: streampipeline
    shortNames:
      - sp
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.replicas
          statusReplicasPath: .status.replicas
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Ready
          type: string
          priority: 0
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Desired
          type: integer
          jsonPath: .spec.replicas
        - name: Available
          type: integer
          jsonPath: .status.readyReplicas
        - name: Sinks
          type: string
          priority: 0
          jsonPath: .status.conditions[?(@.type=="Delivering")].reason
        - name: Scaling
          type: string
          priority: 0
          jsonPath: .status.conditions[?(@.type=="Autoscaling")].reason
        - name: Draining
          type: string
          priority: 0
          jsonPath: .status.conditions[?(@.type=="Draining")].status
        - name: Message
          type: string
          priority: 1
          jsonPath: .status.conditions[?(@.type=="Ready")].message
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: A durable, self-scaling intake for event streams.
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              properties:
                sources:
                  minItems: 1
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        pattern: ^[A-Za-z0-9][A-Za-z0-9._-]*$
                        description: Names the source in metrics, logs and /status.
                      ack:
                        description: "When a record is acknowledged. Default: delivered for kafka, redis and poll, else replicated with log.bucket and durable without."
                        type: string
                        enum:
                          - buffered
                          - durable
                          - replicated
                          - delivered
                      deliveredTimeout:
                        description: "How long an http, webhook, grpc or tcp request waits for the sinks with ack: delivered, and for log.bucket. Default: 20s; for a webhook, less than its providers wait."
                        type: string
                        maxLength: 64
                        pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                      topic:
                        description: "The topic that a tcp, syslog, kafka, redis, poll or aeron source writes to. Default: the Kafka topic, the Redis key, or else the source's name."
                        type: string
                        maxLength: 249
                        pattern: ^[A-Za-z0-9_][A-Za-z0-9._-]{0,248}$
                      tokens:
                        description: Bearer tokens for an http or grpc source. Without them the source is open.
                        minItems: 1
                        maxItems: 64
                        type: array
                        items:
                          type: object
                          properties:
                            name:
                              type: string
                              maxLength: 63
                              pattern: ^[A-Za-z0-9][A-Za-z0-9._-]*$
                              description: The name under which /status counts the backlog of what is sent with this token.
                            scopes:
                              default:
                                - write
                              description: What the token may do.
                              minItems: 1
                              maxItems: 2
                              type: array
                              items:
                                type: string
                                enum:
                                  - read
                                  - write
                            secretKeyRef:
                              description: Take the value from a Kubernetes Secret. Only in a cluster.
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                  description: A Secret in the pipeline's namespace.
                                key:
                                  type: string
                                  maxLength: 253
                                  pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                  description: The key within that Secret.
                              required:
                                - name
                                - key
                            file:
                              description: Take the value from this file. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 4096
                            env:
                              description: Take the value from this environment variable. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 256
                          required:
                            - name
                          x-kubernetes-validations:
                            - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                              message: "set exactly one of: secretKeyRef, file, env"
                            - rule: "!has(self.file) && !has(self.env)"
                              message: in a cluster a secret comes from secretKeyRef, not from file or env
                      http:
                        type: object
                        properties:
                          port:
                            default: 4437
                            description: The TCP port to listen on.
                            type: integer
                            minimum: 1
                            maximum: 65535
                          routes:
                            description: "The routes that this port serves. Default: all. With [ingest], nothing can be read back."
                            minItems: 1
                            maxItems: 4
                            type: array
                            items:
                              type: string
                              enum:
                                - ingest
                                - tail
                                - streams
                                - otlp
                          decode:
                            description: Further formats to make records of. Without this, such a body is one opaque record.
                            maxItems: 3
                            type: array
                            items:
                              type: string
                              enum:
                                - csv
                                - cloudevents
                                - json-seq
                          keepQuery:
                            description: Query parameters to store with each record, each as the header weir-query-<name>.
                            maxItems: 32
                            type: array
                            items:
                              type: string
                              maxLength: 256
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          keepHeaders:
                            description: Request headers to store with each record, as names or globs. Names are stored in lower case.
                            maxItems: 32
                            type: array
                            items:
                              type: string
                              maxLength: 256
                              pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                          allowedOrigins:
                            description: 'Web origins whose pages may use this source (CORS), or "*" for any. Default: none.'
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              maxLength: 300
                              pattern: ^(\*|[a-z][a-z0-9+.-]*:\/\/[a-z0-9._:[\]-]+)$
                          tls:
                            type: object
                            properties:
                              cert:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The certificate chain, in PEM.
                              key:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The private key, in PEM.
                              clientCa:
                                description: Require client certificates signed by this authority, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                            required:
                              - cert
                              - key
                            description: Serve TLS. Changed values apply without a restart.
                          longPollTimeout:
                            default: 30s
                            description: How long a long-poll of a stream waits for data.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          readTimeout:
                            default: 15s
                            description: How far a request may fall behind 1,000 bytes a second before it gets 408.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          idleTimeout:
                            default: 2m
                            description: How long a connection may go without a request, or leave an answer unread.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          maxConnectionAge:
                            description: "After about this long, an answer asks the client to reconnect, so that new replicas get load. 0s is never. Default: 1m in a cluster, else never."
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        description: Take events over HTTP, and serve tails and streams.
                      webhook:
                        type: object
                        properties:
                          port:
                            default: 4438
                            description: The TCP port to listen on. It serves the endpoints and nothing else.
                            type: integer
                            minimum: 1
                            maximum: 65535
                          endpoints:
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 63
                                  pattern: ^[A-Za-z0-9][A-Za-z0-9._-]*$
                                  description: Served at /<name>.
                                topic:
                                  description: "The topic that it writes to. Default: the endpoint's name."
                                  type: string
                                  maxLength: 249
                                  pattern: ^[A-Za-z0-9_][A-Za-z0-9._-]{0,248}$
                                provider:
                                  type: string
                                  enum:
                                    - github
                                    - stripe
                                    - standard
                                    - slack
                                    - shopify
                                    - twilio
                                    - gitlab
                                    - meta
                                    - hmac
                                    - token
                                  description: Whose signatures, handshake and replies to use.
                                secrets:
                                  minItems: 1
                                  maxItems: 4
                                  type: array
                                  items:
                                    type: object
                                    properties:
                                      secretKeyRef:
                                        description: Take the value from a Kubernetes Secret. Only in a cluster.
                                        type: object
                                        properties:
                                          name:
                                            type: string
                                            maxLength: 253
                                            pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                            description: A Secret in the pipeline's namespace.
                                          key:
                                            type: string
                                            maxLength: 253
                                            pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                            description: The key within that Secret.
                                        required:
                                          - name
                                          - key
                                      file:
                                        description: Take the value from this file. Not in a cluster.
                                        type: string
                                        minLength: 1
                                        maxLength: 4096
                                      env:
                                        description: Take the value from this environment variable. Not in a cluster.
                                        type: string
                                        minLength: 1
                                        maxLength: 256
                                    x-kubernetes-validations:
                                      - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                        message: "set exactly one of: secretKeyRef, file, env"
                                      - rule: "!has(self.file) && !has(self.env)"
                                        message: in a cluster a secret comes from secretKeyRef, not from file or env
                                  description: The signing secrets. Any one may match.
                                tolerance:
                                  default: 5m
                                  description: How far a signed time may be from now.
                                  type: string
                                  maxLength: 64
                                  pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                dedupeWindow:
                                  default: 24h
                                  description: How long each replica remembers an id, to drop repeats. 0s switches that off.
                                  type: string
                                  maxLength: 64
                                  pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                idHeader:
                                  description: "The header with the event's id. Default: the provider's."
                                  type: string
                                  maxLength: 256
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                idField:
                                  description: "The field of a JSON body with the event's id, such as data.id. Default: the provider's."
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                                keepHeaders:
                                  description: Headers to store with each record, beside the provider's id and event headers.
                                  maxItems: 32
                                  type: array
                                  items:
                                    type: string
                                    maxLength: 256
                                    pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                url:
                                  description: "For twilio: the public URL of this endpoint, which Twilio signs."
                                  type: string
                                  maxLength: 4096
                                  pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                                verifyToken:
                                  description: "For meta: the verify token of the subscription's handshake."
                                  type: object
                                  properties:
                                    secretKeyRef:
                                      description: Take the value from a Kubernetes Secret. Only in a cluster.
                                      type: object
                                      properties:
                                        name:
                                          type: string
                                          maxLength: 253
                                          pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                          description: A Secret in the pipeline's namespace.
                                        key:
                                          type: string
                                          maxLength: 253
                                          pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                          description: The key within that Secret.
                                      required:
                                        - name
                                        - key
                                    file:
                                      description: Take the value from this file. Not in a cluster.
                                      type: string
                                      minLength: 1
                                      maxLength: 4096
                                    env:
                                      description: Take the value from this environment variable. Not in a cluster.
                                      type: string
                                      minLength: 1
                                      maxLength: 256
                                  x-kubernetes-validations:
                                    - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                      message: "set exactly one of: secretKeyRef, file, env"
                                    - rule: "!has(self.file) && !has(self.env)"
                                      message: in a cluster a secret comes from secretKeyRef, not from file or env
                                hmac:
                                  type: object
                                  properties:
                                    header:
                                      type: string
                                      maxLength: 256
                                      pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                      description: The header that holds the signature.
                                    prefix:
                                      default: ""
                                      description: What comes before each signature in that header, such as sha256=.
                                      type: string
                                      maxLength: 64
                                    algorithm:
                                      default: sha256
                                      description: The hash function.
                                      type: string
                                      enum:
                                        - sha1
                                        - sha256
                                        - sha512
                                    encoding:
                                      default: hex
                                      description: How the signature is written.
                                      type: string
                                      enum:
                                        - hex
                                        - base64
                                        - base64url
                                    signed:
                                      default: "{body}"
                                      description: "What is signed: text with {body}, and perhaps {timestamp} and {id}."
                                      type: string
                                      maxLength: 256
                                    timestampHeader:
                                      description: The header that holds {timestamp}.
                                      type: string
                                      maxLength: 256
                                      pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                    timestampPrefix:
                                      description: What comes before {timestamp} in the signature's own header, such as t=.
                                      type: string
                                      minLength: 1
                                      maxLength: 64
                                  required:
                                    - header
                                  description: "How the sender signs, for provider: hmac."
                                token:
                                  type: object
                                  properties:
                                    header:
                                      description: "The header that holds the secret. Default: Authorization."
                                      type: string
                                      maxLength: 256
                                      pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                    prefix:
                                      description: 'What comes before the secret. Default: "Bearer " in Authorization, else nothing.'
                                      type: string
                                      maxLength: 64
                                    query:
                                      description: Take the secret from this query parameter, for a sender that can set no header.
                                      type: string
                                      minLength: 1
                                      maxLength: 64
                                  description: "Where the sender puts the secret, for provider: token."
                              required:
                                - name
                                - provider
                                - secrets
                              x-kubernetes-validations:
                                - rule: has(self.hmac) == (self.provider == 'hmac')
                                  message: "hmac is needed by, and only for provider: hmac"
                                - rule: "!has(self.token) || self.provider == 'token'"
                                  message: "token is only for provider: token"
                                - rule: has(self.url) == (self.provider == 'twilio')
                                  message: "url is needed by, and only for provider: twilio"
                                - rule: has(self.verifyToken) == (self.provider == 'meta')
                                  message: "verifyToken is needed by, and only for provider: meta"
                            description: One for each URL that a provider is given.
                          bodyBytes:
                            description: "The largest body. Default: 25Mi, or limits.recordBytes or limits.requestBytes if one is set below its default."
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          tls:
                            type: object
                            properties:
                              cert:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The certificate chain, in PEM.
                              key:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The private key, in PEM.
                              clientCa:
                                description: Require client certificates signed by this authority, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                            required:
                              - cert
                              - key
                            description: Serve TLS. Changed values apply without a restart.
                          readTimeout:
                            default: 15s
                            description: How far a request may fall behind 1,000 bytes a second before it gets 408.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          idleTimeout:
                            default: 2m
                            description: How long a connection may go without a request, or leave an answer unread.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          maxConnectionAge:
                            description: "After about this long, an answer asks the client to reconnect, so that new replicas get load. 0s is never. Default: 1m in a cluster, else never."
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        required:
                          - endpoints
                        description: "Take providers' webhooks: verify each, drop repeats, and store the body whole."
                      grpc:
                        type: object
                        properties:
                          port:
                            default: 4317
                            description: The TCP port to listen on.
                            type: integer
                            minimum: 1
                            maximum: 65535
                          tls:
                            type: object
                            properties:
                              cert:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The certificate chain, in PEM.
                              key:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The private key, in PEM.
                              clientCa:
                                description: Require client certificates signed by this authority, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                            required:
                              - cert
                              - key
                            description: Serve TLS. Changed values apply without a restart.
                          readTimeout:
                            default: 15s
                            description: How long a message may arrive at less than 1,000 bytes a second before its call is ended. 0s is no limit.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          maxConnectionAge:
                            description: "After about this long, the client is asked to reconnect, so that new replicas get load. 0s is never. Default: 1m in a cluster, else never."
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        description: "Take events over gRPC: weir.v1.Ingest and OTLP."
                      tcp:
                        type: object
                        properties:
                          port:
                            type: integer
                            minimum: 1
                            maximum: 65535
                            description: The TCP port to listen on.
                          framing:
                            default: lines
                            description: "lines: a record a line, never acknowledged. nul: likewise, but ended by a zero byte, as GELF is. length: a big-endian u32 before each record, which is answered by the byte 0x01."
                            type: string
                            enum:
                              - lines
                              - nul
                              - length
                          contentType:
                            description: "The records' content type. Default: JSON, text or binary, as each record's bytes show."
                            type: string
                            maxLength: 256
                            pattern: ^[A-Za-z0-9.+_-]+\/[A-Za-z0-9.+_-]+(;[ -~]*)?$
                          idleTimeout:
                            default: 1h
                            description: Close a connection that has sent nothing for this long.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          tls:
                            type: object
                            properties:
                              cert:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The certificate chain, in PEM.
                              key:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The private key, in PEM.
                              clientCa:
                                description: Require client certificates signed by this authority, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                            required:
                              - cert
                              - key
                            description: Serve TLS. Changed values apply without a restart.
                        required:
                          - port
                        description: Take events from plain TCP connections.
                      syslog:
                        type: object
                        properties:
                          port:
                            type: integer
                            minimum: 1
                            maximum: 65535
                            description: The port to listen on.
                          protocol:
                            default: tcp
                            description: UDP senders cannot be slowed, so what comes while the gate is held is dropped.
                            type: string
                            enum:
                              - tcp
                              - udp
                          timeZone:
                            description: "The zone of times that name none, as in RFC 3164. Default: UTC."
                            type: string
                            maxLength: 64
                          idleTimeout:
                            default: 1h
                            description: Close a TCP connection that has sent nothing for this long.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          tls:
                            type: object
                            properties:
                              cert:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The certificate chain, in PEM.
                              key:
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: The private key, in PEM.
                              clientCa:
                                description: Require client certificates signed by this authority, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                            required:
                              - cert
                              - key
                            description: Serve TLS. Changed values apply without a restart.
                        required:
                          - port
                        x-kubernetes-validations:
                          - rule: "!has(self.tls) || self.protocol == 'tcp'"
                            message: tls needs protocol tcp
                        description: Take syslog messages, in the form of RFC 5424 or RFC 3164, as JSON records.
                      kafka:
                        type: object
                        properties:
                          brokers:
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              maxLength: 300
                              pattern: ^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])$
                            description: Brokers to ask for the rest of the cluster, as host:port.
                          tls:
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                            description: Connect with TLS. `{}` trusts the usual public authorities.
                          sasl:
                            description: Log in with SASL. PLAIN and OAUTHBEARER send their secret as it is, so use them with tls.
                            type: object
                            properties:
                              mechanism:
                                type: string
                                enum:
                                  - PLAIN
                                  - SCRAM-SHA-256
                                  - SCRAM-SHA-512
                                  - OAUTHBEARER
                                description: The SASL mechanism.
                              username:
                                description: For PLAIN and SCRAM, the user to log in as.
                                type: string
                                minLength: 1
                                maxLength: 1024
                              password:
                                description: The user's password.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              token:
                                description: For OAUTHBEARER, a token that something else keeps fresh.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              oauth:
                                description: For OAUTHBEARER, get tokens by OAuth's client credentials grant.
                                type: object
                                properties:
                                  tokenUrl:
                                    type: string
                                    maxLength: 4096
                                    pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                                    description: The identity provider's token endpoint.
                                  clientId:
                                    type: string
                                    minLength: 1
                                    maxLength: 1024
                                    description: The client's id.
                                  clientSecret:
                                    type: object
                                    properties:
                                      secretKeyRef:
                                        description: Take the value from a Kubernetes Secret. Only in a cluster.
                                        type: object
                                        properties:
                                          name:
                                            type: string
                                            maxLength: 253
                                            pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                            description: A Secret in the pipeline's namespace.
                                          key:
                                            type: string
                                            maxLength: 253
                                            pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                            description: The key within that Secret.
                                        required:
                                          - name
                                          - key
                                      file:
                                        description: Take the value from this file. Not in a cluster.
                                        type: string
                                        minLength: 1
                                        maxLength: 4096
                                      env:
                                        description: Take the value from this environment variable. Not in a cluster.
                                        type: string
                                        minLength: 1
                                        maxLength: 256
                                    x-kubernetes-validations:
                                      - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                        message: "set exactly one of: secretKeyRef, file, env"
                                      - rule: "!has(self.file) && !has(self.env)"
                                        message: in a cluster a secret comes from secretKeyRef, not from file or env
                                    description: The client's secret.
                                  scope:
                                    description: The scopes to ask for, with spaces between them.
                                    type: string
                                    minLength: 1
                                    maxLength: 2048
                                  audience:
                                    description: The audience, for a provider that wants one.
                                    type: string
                                    minLength: 1
                                    maxLength: 2048
                                  tls:
                                    description: Authorities and a client certificate, for an https tokenUrl.
                                    type: object
                                    properties:
                                      ca:
                                        description: Trust this authority, in PEM, in place of Node's own list.
                                        type: object
                                        properties:
                                          secretKeyRef:
                                            description: Take the value from a Kubernetes Secret. Only in a cluster.
                                            type: object
                                            properties:
                                              name:
                                                type: string
                                                maxLength: 253
                                                pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                                description: A Secret in the pipeline's namespace.
                                              key:
                                                type: string
                                                maxLength: 253
                                                pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                                description: The key within that Secret.
                                            required:
                                              - name
                                              - key
                                          file:
                                            description: Take the value from this file. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 4096
                                          env:
                                            description: Take the value from this environment variable. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 256
                                        x-kubernetes-validations:
                                          - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                            message: "set exactly one of: secretKeyRef, file, env"
                                          - rule: "!has(self.file) && !has(self.env)"
                                            message: in a cluster a secret comes from secretKeyRef, not from file or env
                                      cert:
                                        description: A client certificate chain, in PEM.
                                        type: object
                                        properties:
                                          secretKeyRef:
                                            description: Take the value from a Kubernetes Secret. Only in a cluster.
                                            type: object
                                            properties:
                                              name:
                                                type: string
                                                maxLength: 253
                                                pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                                description: A Secret in the pipeline's namespace.
                                              key:
                                                type: string
                                                maxLength: 253
                                                pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                                description: The key within that Secret.
                                            required:
                                              - name
                                              - key
                                          file:
                                            description: Take the value from this file. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 4096
                                          env:
                                            description: Take the value from this environment variable. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 256
                                        x-kubernetes-validations:
                                          - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                            message: "set exactly one of: secretKeyRef, file, env"
                                          - rule: "!has(self.file) && !has(self.env)"
                                            message: in a cluster a secret comes from secretKeyRef, not from file or env
                                      key:
                                        description: The client certificate's private key, in PEM.
                                        type: object
                                        properties:
                                          secretKeyRef:
                                            description: Take the value from a Kubernetes Secret. Only in a cluster.
                                            type: object
                                            properties:
                                              name:
                                                type: string
                                                maxLength: 253
                                                pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                                description: A Secret in the pipeline's namespace.
                                              key:
                                                type: string
                                                maxLength: 253
                                                pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                                description: The key within that Secret.
                                            required:
                                              - name
                                              - key
                                          file:
                                            description: Take the value from this file. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 4096
                                          env:
                                            description: Take the value from this environment variable. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 256
                                        x-kubernetes-validations:
                                          - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                            message: "set exactly one of: secretKeyRef, file, env"
                                          - rule: "!has(self.file) && !has(self.env)"
                                            message: in a cluster a secret comes from secretKeyRef, not from file or env
                                      serverName:
                                        description: The name to expect in the server's certificate.
                                        type: string
                                        maxLength: 253
                                required:
                                  - tokenUrl
                                  - clientId
                                  - clientSecret
                              extensions:
                                description: For OAUTHBEARER, SASL extensions, such as logicalCluster.
                                type: object
                                additionalProperties:
                                  type: string
                                  maxLength: 1024
                                  pattern: ^[ -~]+$
                                maxProperties: 16
                            required:
                              - mechanism
                            x-kubernetes-validations:
                              - rule: self.mechanism == 'OAUTHBEARER' || (has(self.username) && has(self.password) && !has(self.token) && !has(self.oauth) && !has(self.extensions))
                                message: PLAIN and SCRAM need username and password, and take no token, oauth or extensions
                              - rule: self.mechanism != 'OAUTHBEARER' || (has(self.token) != has(self.oauth) && !has(self.username) && !has(self.password))
                                message: OAUTHBEARER needs exactly one of token and oauth, and takes no username or password
                          topics:
                            minItems: 1
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 249
                              pattern: ^[A-Za-z0-9._*-]+$
                            description: The Kafka topics to read, as names or globs.
                          group:
                            default: weir
                            description: The consumer group, which the replicas share.
                            type: string
                            minLength: 1
                            maxLength: 255
                          from:
                            default: earliest
                            description: Where to start in a partition for which the group has no offset.
                            type: string
                            enum:
                              - earliest
                              - latest
                          sessionTimeout:
                            default: 15s
                            description: How long a replica may be silent before its partitions go to the others.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          keepTimestamp:
                            default: false
                            description: Keep each record's timestamp in the header weir-kafka-timestamp, which a kafka sink restores.
                            type: boolean
                          contentType:
                            description: "The records' content type. Default: JSON, text or binary, as each record's bytes show."
                            type: string
                            maxLength: 256
                            pattern: ^[A-Za-z0-9.+_-]+\/[A-Za-z0-9.+_-]+(;[ -~]*)?$
                        required:
                          - brokers
                          - topics
                        description: Consume Kafka topics in a consumer group.
                      redis:
                        type: object
                        properties:
                          url:
                            description: The server and database. rediss:// connects with TLS.
                            type: string
                            maxLength: 2048
                            pattern: ^rediss?:\/\/([^\s/?#]*@)?([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(\/[0-9]{0,5})?$
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          cluster:
                            description: The url names any node of a Redis Cluster.
                            type: boolean
                          sentinel:
                            description: "In place of url: ask Sentinels for the primary."
                            type: object
                            properties:
                              addresses:
                                minItems: 1
                                maxItems: 16
                                type: array
                                items:
                                  type: string
                                  maxLength: 300
                                  pattern: ^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])$
                                description: The Sentinels, as host:port.
                              master:
                                type: string
                                minLength: 1
                                maxLength: 256
                                description: The name under which they watch the primary.
                              database:
                                description: "The primary's database. Default: 0."
                                type: integer
                                minimum: 0
                                maximum: 99999
                              username:
                                description: The ACL user to log in to the Sentinels as.
                                type: string
                                minLength: 1
                                maxLength: 1024
                              password:
                                description: The Sentinels' own password.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                            required:
                              - addresses
                              - master
                          username:
                            description: The ACL user to log in as.
                            type: string
                            minLength: 1
                            maxLength: 1024
                          password:
                            description: The password to log in with.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          tls:
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                            description: Connect with TLS. `{}` trusts the usual public authorities.
                          streams:
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                            description: The keys of the streams to read.
                          group:
                            default: weir
                            description: The consumer group, which the replicas share.
                            type: string
                            minLength: 1
                            maxLength: 255
                          from:
                            default: earliest
                            description: Where the group starts in a stream, if Weir has to create it.
                            type: string
                            enum:
                              - earliest
                              - latest
                          field:
                            description: "Take this field's bytes as the record. Default: a JSON object of all the entry's fields."
                            type: string
                            minLength: 1
                            maxLength: 1024
                          contentType:
                            description: "The content type of `field`. Default: JSON, text or binary, as each record's bytes show."
                            type: string
                            maxLength: 256
                            pattern: ^[A-Za-z0-9.+_-]+\/[A-Za-z0-9.+_-]+(;[ -~]*)?$
                          claimAfter:
                            default: 30s
                            description: How long a consumer may be silent before its pending entries are claimed.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        required:
                          - streams
                        x-kubernetes-validations:
                          - rule: has(self.url) != has(self.sentinel)
                            message: "set exactly one of: url, sentinel"
                          - rule: "!has(self.cluster) || !self.cluster || (has(self.url) && !self.url.matches('/0*[1-9][0-9]*$'))"
                            message: cluster needs a url, with no database but 0
                        description: Read Redis Streams in a consumer group.
                      poll:
                        type: object
                        properties:
                          url:
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                            description: The URL to GET. It must answer with JSON or NDJSON.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          interval:
                            default: 10s
                            description: The wait after the last page.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          records:
                            default: body
                            description: CEL over the reply's `body` and `headers` that gives the list of records.
                            type: string
                            minLength: 1
                            maxLength: 8192
                          format:
                            description: "With ndjson, `body` is the list of the lines. Default: that for a reply of several lines, else json."
                            type: string
                            enum:
                              - json
                              - ndjson
                          cursor:
                            description: How to ask for what is new. Without it, every poll stores all that it gets.
                            type: object
                            properties:
                              param:
                                description: The query parameter that carries the cursor.
                                type: string
                                minLength: 1
                                maxLength: 256
                              next:
                                description: With param, CEL over the reply's `body` and `headers` that gives the next cursor.
                                type: string
                                minLength: 1
                                maxLength: 8192
                              nextUrl:
                                description: CEL over the reply's `body` and `headers` that gives the next page's URL.
                                type: string
                                minLength: 1
                                maxLength: 8192
                              link:
                                description: Follow the Link header with rel="next".
                                type: boolean
                              inclusive:
                                description: The API repeats the records at the cursor, as with since=<time>. Store them only once.
                                type: boolean
                            x-kubernetes-validations:
                              - rule: has(self.param) == has(self.next) && [has(self.next), has(self.nextUrl), has(self.link) && self.link].exists_one(x, x)
                                message: "set exactly one of: param with next, nextUrl, link"
                          conditional:
                            default: false
                            description: Send back the last reply's ETag and Last-Modified, and store nothing while it is unchanged.
                            type: boolean
                          timeout:
                            default: 30s
                            description: How long a request may take, to the end of its reply.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          headers:
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 256
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                  description: The header's name.
                                prefix:
                                  description: Text to put before the value, such as "Bearer ".
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                value:
                                  description: The header's value, when it is no secret.
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              required:
                                - name
                              x-kubernetes-validations:
                                - rule: "[has(self.value), has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: value, secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                            description: Headers for every request. They never follow a redirect.
                          proxy:
                            description: An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                          tls:
                            description: Authorities and a client certificate, for an https URL.
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                        required:
                          - url
                        description: Poll an HTTP API for events. Only the first replica polls.
                      aeron:
                        type: object
                        properties:
                          port:
                            type: integer
                            minimum: 1
                            maximum: 65535
                            description: The UDP port to listen on.
                          streamId:
                            default: 1001
                            description: The Aeron stream id, which publisher and subscriber must share.
                            type: integer
                            minimum: -2147483648
                            maximum: 2147483647
                          sessions:
                            default: 16
                            description: The most publications at once; each takes 1 MiB.
                            type: integer
                            minimum: 1
                            maximum: 256
                          contentType:
                            description: "The records' content type. Default: JSON, text or binary, as each record's bytes show."
                            type: string
                            maxLength: 256
                            pattern: ^[A-Za-z0-9.+_-]+\/[A-Za-z0-9.+_-]+(;[ -~]*)?$
                        required:
                          - port
                        description: Subscribe to an Aeron stream over UDP.
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: "[has(self.http), has(self.webhook), has(self.grpc), has(self.tcp), has(self.syslog), has(self.kafka), has(self.redis), has(self.poll), has(self.aeron)].exists_one(x, x)"
                        message: "set exactly one of: http, webhook, grpc, tcp, syslog, kafka, redis, poll, aeron"
                      - rule: "!has(self.tokens) || has(self.http) || has(self.grpc)"
                        message: only http and grpc sources take tokens
                  description: Where events come from.
                  x-kubernetes-validations:
                    - rule: "self.all(a, (has(a.http) ? a.http.port : has(a.webhook) ? a.webhook.port : has(a.grpc) ? a.grpc.port : has(a.tcp) ? a.tcp.port : has(a.syslog) ? (a.syslog.protocol == 'udp' ? -1 : 1) * a.syslog.port : has(a.aeron) ? -a.aeron.port : 0) == 0 || self.exists_one(b, (has(a.http) ? a.http.port : has(a.webhook) ? a.webhook.port : has(a.grpc) ? a.grpc.port : has(a.tcp) ? a.tcp.port : has(a.syslog) ? (a.syslog.protocol == 'udp' ? -1 : 1) * a.syslog.port : has(a.aeron) ? -a.aeron.port : 0) == (has(b.http) ? b.http.port : has(b.webhook) ? b.webhook.port : has(b.grpc) ? b.grpc.port : has(b.tcp) ? b.tcp.port : has(b.syslog) ? (b.syslog.protocol == 'udp' ? -1 : 1) * b.syslog.port : has(b.aeron) ? -b.aeron.port : 0)))"
                      message: two sources cannot listen on one port
                    - rule: "self.all(a, (has(a.http) ? a.http.port : has(a.webhook) ? a.webhook.port : has(a.grpc) ? a.grpc.port : has(a.tcp) ? a.tcp.port : has(a.syslog) ? (a.syslog.protocol == 'udp' ? -1 : 1) * a.syslog.port : has(a.aeron) ? -a.aeron.port : 0) != 9464)"
                      message: 9464 is the admin port
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                steps:
                  default: []
                  description: What happens to each topic's records, in order.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    properties:
                      topics:
                        description: Apply the step only to these topics, as globs.
                        maxItems: 64
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 1024
                      perItem:
                        description: Apply the step to each log record, span or data point of an OTLP export, and to no other record.
                        type: boolean
                      drop:
                        description: Discard the record when this CEL expression is true.
                        type: string
                        minLength: 1
                        maxLength: 8192
                      deadLetter:
                        description: Make the record a dead letter when this CEL expression is true.
                        type: string
                        minLength: 1
                        maxLength: 8192
                      dedupe:
                        description: Discard the record when this CEL expression has had the same value, in the same topic, within the window.
                        type: string
                        minLength: 1
                        maxLength: 8192
                      split:
                        description: Replace the record with one for each element of this CEL list.
                        type: string
                        minLength: 1
                        maxLength: 8192
                      map:
                        description: Replace the record's value with the result of this CEL expression.
                        type: string
                        minLength: 1
                        maxLength: 8192
                      route:
                        description: Move the record to the topic that this CEL expression names.
                        type: string
                        minLength: 1
                        maxLength: 8192
                      window:
                        description: "For dedupe: how long each replica remembers a value. Default: 1h."
                        type: string
                        maxLength: 64
                        pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                    x-kubernetes-validations:
                      - rule: "[has(self.drop), has(self.deadLetter), has(self.dedupe), has(self.split), has(self.map), has(self.route)].exists_one(x, x)"
                        message: "set exactly one of: drop, deadLetter, dedupe, split, map, route"
                      - rule: "!has(self.window) || has(self.dedupe)"
                        message: window is only for a dedupe step
                      - rule: "!has(self.perItem) || !self.perItem || !has(self.split)"
                        message: a split step cannot be perItem
                sinks:
                  default: []
                  description: Where records go, each sink at its own pace.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        pattern: ^[A-Za-z0-9][A-Za-z0-9._-]*$
                        description: Names the sink and its cursor. A sink whose name alone changes keeps its place in the log.
                      topics:
                        description: "Topics to take, as globs. With neither topics nor streams: everything but dead letters."
                        maxItems: 64
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 1024
                      streams:
                        description: Streams to take, as globs.
                        maxItems: 64
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 1024
                      startFrom:
                        description: "Where a sink that is new to the pipeline begins: at the oldest retained record (earliest), or this long ago (1h). Default: where the slowest other sink is."
                        type: string
                        maxLength: 32
                        pattern: ^earliest$|^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                      retry:
                        description: "When a failing record becomes a dead letter. Default: never. Tries and time while the sink is down do not count, except with a concurrency of 1."
                        type: object
                        properties:
                          maxAttempts:
                            description: After this many failed tries of it alone.
                            type: integer
                            minimum: 1
                            maximum: 1000000
                          maxAge:
                            description: After it has been failing for this long.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                      rateLimit:
                        description: The most sends a second, for each replica. Retries count.
                        type: number
                        minimum: 0.001
                        maximum: 1000000
                      http:
                        type: object
                        properties:
                          url:
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                            description: Where to post.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          format:
                            default: ndjson
                            description: A record a line, an array a request, or a record a request with its own bytes and headers.
                            type: string
                            enum:
                              - ndjson
                              - json
                              - single
                          envelope:
                            default: false
                            description: Wrap each value in a JSON object with its topic, key, headers and time of receipt.
                            type: boolean
                          concurrency:
                            default: 8
                            description: The most requests under way at once.
                            type: integer
                            minimum: 1
                            maximum: 256
                          batchRecords:
                            default: 2000
                            description: The most records in a request.
                            type: integer
                            minimum: 1
                            maximum: 100000
                          batchBytes:
                            default: 512Ki
                            description: The most bytes of records in a request; a larger one goes alone.
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          batchWait:
                            description: "How long a request with room left waits for more records. Default: 5ms."
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          compression:
                            description: "The Content-Encoding of each request. A signature is of the bytes before it. Default: none."
                            type: string
                            enum:
                              - none
                              - gzip
                              - zstd
                          rejectOn:
                            description: Statuses that make a dead letter at once, besides 400, 413 and 422.
                            maxItems: 32
                            type: array
                            items:
                              type: integer
                              minimum: 300
                              maximum: 599
                          proxy:
                            description: An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                          timeout:
                            default: 30s
                            description: How long a request may take, to the end of its reply.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          headers:
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 256
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                  description: The header's name.
                                prefix:
                                  description: Text to put before the value, such as "Bearer ".
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                value:
                                  description: The header's value, when it is no secret.
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              required:
                                - name
                              x-kubernetes-validations:
                                - rule: "[has(self.value), has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: value, secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                            description: Headers for every request. They never follow a redirect.
                          sign:
                            type: object
                            properties:
                              scheme:
                                type: string
                                enum:
                                  - standard
                                  - stripe
                                  - github
                                description: Whose headers and formula to use.
                              secrets:
                                minItems: 1
                                maxItems: 4
                                type: array
                                items:
                                  type: object
                                  properties:
                                    secretKeyRef:
                                      description: Take the value from a Kubernetes Secret. Only in a cluster.
                                      type: object
                                      properties:
                                        name:
                                          type: string
                                          maxLength: 253
                                          pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                          description: A Secret in the pipeline's namespace.
                                        key:
                                          type: string
                                          maxLength: 253
                                          pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                          description: The key within that Secret.
                                      required:
                                        - name
                                        - key
                                    file:
                                      description: Take the value from this file. Not in a cluster.
                                      type: string
                                      minLength: 1
                                      maxLength: 4096
                                    env:
                                      description: Take the value from this environment variable. Not in a cluster.
                                      type: string
                                      minLength: 1
                                      maxLength: 256
                                  x-kubernetes-validations:
                                    - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                      message: "set exactly one of: secretKeyRef, file, env"
                                    - rule: "!has(self.file) && !has(self.env)"
                                      message: in a cluster a secret comes from secretKeyRef, not from file or env
                                description: Each signs every request, so that one can be replaced. With github, only the first does.
                            required:
                              - scheme
                              - secrets
                            description: Sign each attempt afresh, so that the receiver can verify it as a webhook.
                          tls:
                            description: Authorities and a client certificate, for an https URL.
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                        required:
                          - url
                        x-kubernetes-validations:
                          - rule: "!has(self.tls) || self.url.startsWith('https:')"
                            message: tls needs a url that starts with https://
                        description: Post records to a URL.
                      grpc:
                        type: object
                        properties:
                          address:
                            type: string
                            maxLength: 300
                            pattern: ^(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]+):[0-9]{1,5}$
                            description: The server, as host:port. Calls are spread over all the addresses of the host.
                          topic:
                            description: "Publish everything to this topic. Default: each record's own."
                            type: string
                            maxLength: 249
                            pattern: ^[A-Za-z0-9_][A-Za-z0-9._-]{0,248}$
                          concurrency:
                            default: 8
                            description: The most batches under way at once, each a call for each topic.
                            type: integer
                            minimum: 1
                            maximum: 256
                          batchRecords:
                            default: 2000
                            description: The most records in a batch.
                            type: integer
                            minimum: 1
                            maximum: 100000
                          batchBytes:
                            default: 512Ki
                            description: The most bytes of records in a batch; a larger one goes alone.
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          timeout:
                            default: 30s
                            description: How long a call may take.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          compression:
                            default: none
                            description: How requests are compressed.
                            type: string
                            enum:
                              - none
                              - gzip
                          headers:
                            description: Metadata for every call, such as authorization.
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 256
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                  description: The header's name.
                                prefix:
                                  description: Text to put before the value, such as "Bearer ".
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                value:
                                  description: The header's value, when it is no secret.
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              required:
                                - name
                              x-kubernetes-validations:
                                - rule: "[has(self.value), has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: value, secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                          tls:
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                            description: Connect with TLS. `{}` trusts the usual public authorities.
                        required:
                          - address
                        description: Publish records to another pipeline, or any weir.v1.Ingest server.
                      otlp:
                        type: object
                        properties:
                          endpoint:
                            type: string
                            maxLength: 4096
                            pattern: ^(https?:\/\/[^\s/?#]+([/?]\S*)?|[^\s/?#@]+:[0-9]{1,5})$
                            description: The base URL, to which http adds /v1/logs, /v1/traces or /v1/metrics. For grpc, also host:port.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          protocol:
                            default: http
                            description: OTLP/HTTP or OTLP/gRPC.
                            type: string
                            enum:
                              - http
                              - grpc
                          encoding:
                            description: "Convert every export to this. Default: as it came over http, protobuf over grpc."
                            type: string
                            enum:
                              - protobuf
                              - json
                          wrapAsLogs:
                            description: Also take records that are not OTLP, such as JSON, text and syslog, and send each as a log record.
                            type: boolean
                          compression:
                            default: none
                            description: How requests are compressed.
                            type: string
                            enum:
                              - none
                              - gzip
                          concurrency:
                            default: 16
                            description: The most requests under way at once.
                            type: integer
                            minimum: 1
                            maximum: 256
                          batchRecords:
                            default: 64
                            description: The most waiting exports to merge into a request. 1 never merges.
                            type: integer
                            minimum: 1
                            maximum: 1000
                          timeout:
                            default: 30s
                            description: How long a request may take.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          headers:
                            description: Headers, or gRPC metadata, for every request.
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 256
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                  description: The header's name.
                                prefix:
                                  description: Text to put before the value, such as "Bearer ".
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                value:
                                  description: The header's value, when it is no secret.
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              required:
                                - name
                              x-kubernetes-validations:
                                - rule: "[has(self.value), has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: value, secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                          proxy:
                            description: An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                          tls:
                            description: Authorities and a client certificate, for an https endpoint.
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                        required:
                          - endpoint
                        x-kubernetes-validations:
                          - rule: "!has(self.proxy) || self.protocol == 'http'"
                            message: proxy needs protocol http
                          - rule: self.protocol == 'grpc' || self.endpoint.contains('://')
                            message: with protocol http, the endpoint starts with http:// or https://
                          - rule: self.protocol == 'http' || !has(self.encoding) || self.encoding != 'json'
                            message: protocol grpc cannot send json
                          - rule: self.protocol == 'grpc' || !has(self.tls) || self.endpoint.startsWith('https:')
                            message: with protocol http, tls needs an endpoint that starts with https://
                        description: Export the otlp.* topics to an OTLP endpoint.
                      kafka:
                        type: object
                        properties:
                          brokers:
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              maxLength: 300
                              pattern: ^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])$
                            description: Brokers to ask for the rest of the cluster, as host:port.
                          tls:
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                            description: Connect with TLS. `{}` trusts the usual public authorities.
                          sasl:
                            description: Log in with SASL. PLAIN and OAUTHBEARER send their secret as it is, so use them with tls.
                            type: object
                            properties:
                              mechanism:
                                type: string
                                enum:
                                  - PLAIN
                                  - SCRAM-SHA-256
                                  - SCRAM-SHA-512
                                  - OAUTHBEARER
                                description: The SASL mechanism.
                              username:
                                description: For PLAIN and SCRAM, the user to log in as.
                                type: string
                                minLength: 1
                                maxLength: 1024
                              password:
                                description: The user's password.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              token:
                                description: For OAUTHBEARER, a token that something else keeps fresh.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              oauth:
                                description: For OAUTHBEARER, get tokens by OAuth's client credentials grant.
                                type: object
                                properties:
                                  tokenUrl:
                                    type: string
                                    maxLength: 4096
                                    pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                                    description: The identity provider's token endpoint.
                                  clientId:
                                    type: string
                                    minLength: 1
                                    maxLength: 1024
                                    description: The client's id.
                                  clientSecret:
                                    type: object
                                    properties:
                                      secretKeyRef:
                                        description: Take the value from a Kubernetes Secret. Only in a cluster.
                                        type: object
                                        properties:
                                          name:
                                            type: string
                                            maxLength: 253
                                            pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                            description: A Secret in the pipeline's namespace.
                                          key:
                                            type: string
                                            maxLength: 253
                                            pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                            description: The key within that Secret.
                                        required:
                                          - name
                                          - key
                                      file:
                                        description: Take the value from this file. Not in a cluster.
                                        type: string
                                        minLength: 1
                                        maxLength: 4096
                                      env:
                                        description: Take the value from this environment variable. Not in a cluster.
                                        type: string
                                        minLength: 1
                                        maxLength: 256
                                    x-kubernetes-validations:
                                      - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                        message: "set exactly one of: secretKeyRef, file, env"
                                      - rule: "!has(self.file) && !has(self.env)"
                                        message: in a cluster a secret comes from secretKeyRef, not from file or env
                                    description: The client's secret.
                                  scope:
                                    description: The scopes to ask for, with spaces between them.
                                    type: string
                                    minLength: 1
                                    maxLength: 2048
                                  audience:
                                    description: The audience, for a provider that wants one.
                                    type: string
                                    minLength: 1
                                    maxLength: 2048
                                  tls:
                                    description: Authorities and a client certificate, for an https tokenUrl.
                                    type: object
                                    properties:
                                      ca:
                                        description: Trust this authority, in PEM, in place of Node's own list.
                                        type: object
                                        properties:
                                          secretKeyRef:
                                            description: Take the value from a Kubernetes Secret. Only in a cluster.
                                            type: object
                                            properties:
                                              name:
                                                type: string
                                                maxLength: 253
                                                pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                                description: A Secret in the pipeline's namespace.
                                              key:
                                                type: string
                                                maxLength: 253
                                                pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                                description: The key within that Secret.
                                            required:
                                              - name
                                              - key
                                          file:
                                            description: Take the value from this file. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 4096
                                          env:
                                            description: Take the value from this environment variable. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 256
                                        x-kubernetes-validations:
                                          - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                            message: "set exactly one of: secretKeyRef, file, env"
                                          - rule: "!has(self.file) && !has(self.env)"
                                            message: in a cluster a secret comes from secretKeyRef, not from file or env
                                      cert:
                                        description: A client certificate chain, in PEM.
                                        type: object
                                        properties:
                                          secretKeyRef:
                                            description: Take the value from a Kubernetes Secret. Only in a cluster.
                                            type: object
                                            properties:
                                              name:
                                                type: string
                                                maxLength: 253
                                                pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                                description: A Secret in the pipeline's namespace.
                                              key:
                                                type: string
                                                maxLength: 253
                                                pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                                description: The key within that Secret.
                                            required:
                                              - name
                                              - key
                                          file:
                                            description: Take the value from this file. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 4096
                                          env:
                                            description: Take the value from this environment variable. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 256
                                        x-kubernetes-validations:
                                          - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                            message: "set exactly one of: secretKeyRef, file, env"
                                          - rule: "!has(self.file) && !has(self.env)"
                                            message: in a cluster a secret comes from secretKeyRef, not from file or env
                                      key:
                                        description: The client certificate's private key, in PEM.
                                        type: object
                                        properties:
                                          secretKeyRef:
                                            description: Take the value from a Kubernetes Secret. Only in a cluster.
                                            type: object
                                            properties:
                                              name:
                                                type: string
                                                maxLength: 253
                                                pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                                description: A Secret in the pipeline's namespace.
                                              key:
                                                type: string
                                                maxLength: 253
                                                pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                                description: The key within that Secret.
                                            required:
                                              - name
                                              - key
                                          file:
                                            description: Take the value from this file. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 4096
                                          env:
                                            description: Take the value from this environment variable. Not in a cluster.
                                            type: string
                                            minLength: 1
                                            maxLength: 256
                                        x-kubernetes-validations:
                                          - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                            message: "set exactly one of: secretKeyRef, file, env"
                                          - rule: "!has(self.file) && !has(self.env)"
                                            message: in a cluster a secret comes from secretKeyRef, not from file or env
                                      serverName:
                                        description: The name to expect in the server's certificate.
                                        type: string
                                        maxLength: 253
                                required:
                                  - tokenUrl
                                  - clientId
                                  - clientSecret
                              extensions:
                                description: For OAUTHBEARER, SASL extensions, such as logicalCluster.
                                type: object
                                additionalProperties:
                                  type: string
                                  maxLength: 1024
                                  pattern: ^[ -~]+$
                                maxProperties: 16
                            required:
                              - mechanism
                            x-kubernetes-validations:
                              - rule: self.mechanism == 'OAUTHBEARER' || (has(self.username) && has(self.password) && !has(self.token) && !has(self.oauth) && !has(self.extensions))
                                message: PLAIN and SCRAM need username and password, and take no token, oauth or extensions
                              - rule: self.mechanism != 'OAUTHBEARER' || (has(self.token) != has(self.oauth) && !has(self.username) && !has(self.password))
                                message: OAUTHBEARER needs exactly one of token and oauth, and takes no username or password
                          topic:
                            description: "The Kafka topic to write to. Default: each record's own topic."
                            type: string
                            maxLength: 249
                            pattern: ^[A-Za-z0-9._-]{1,249}$
                          compression:
                            default: none
                            description: How record batches are compressed.
                            type: string
                            enum:
                              - none
                              - gzip
                              - snappy
                              - lz4
                              - zstd
                          concurrency:
                            default: 1
                            description: Batches under way at once. Above 1, records without a key may change order.
                            type: integer
                            minimum: 1
                            maximum: 16
                        required:
                          - brokers
                        description: Produce records to Kafka.
                      aeron:
                        type: object
                        properties:
                          address:
                            type: string
                            maxLength: 260
                            pattern: ^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):[1-9][0-9]{0,4}$
                            description: The subscription's endpoint, as host:port.
                          streamId:
                            default: 1001
                            description: The Aeron stream id, which publisher and subscriber must share.
                            type: integer
                            minimum: -2147483648
                            maximum: 2147483647
                          termLength:
                            default: 16Mi
                            description: The length of the publication's terms, 64Ki to 64Mi. A message may take an eighth of one.
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          mtu:
                            default: 1408
                            description: The most bytes in a datagram, a multiple of 32.
                            type: integer
                            minimum: 64
                            maximum: 32768
                            multipleOf: 32
                        required:
                          - address
                        description: Publish records to an Aeron subscriber over UDP.
                      postgres:
                        type: object
                        properties:
                          url:
                            type: string
                            maxLength: 1024
                            pattern: ^postgres(ql)?:\/\/[^\s/?#]+(\/[^\s/?#]*)?(\?sslmode=(disable|require|verify-full))?$
                            description: The server, user and database, as postgres://user@host:5432/database.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          password:
                            description: The password to log in with.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          tls:
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                            description: Connect with TLS. `{}` trusts the usual public authorities.
                          table:
                            default: events
                            description: The table, or schema.table. Case counts.
                            type: string
                            maxLength: 127
                            pattern: ^[ -\-/-~]{1,63}(\.[ -\-/-~]{1,63})?$
                          columns:
                            type: object
                            additionalProperties:
                              type: string
                              minLength: 1
                              maxLength: 4096
                            minProperties: 1
                            maxProperties: 200
                            description: A CEL expression for each column of a table that you have made. Without it, the columns are id, topic, key, received_at, headers and value, and a missing table is made.
                          batchBytes:
                            default: 8Mi
                            description: About how much goes into one transaction, up to 64Mi.
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          batchWait:
                            default: 100ms
                            description: How long a batch with room left waits for more records.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          timeout:
                            default: 1m
                            description: How long a transaction may take.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        required:
                          - url
                        description: Write each record as a row of a PostgreSQL table, exactly once.
                      clickhouse:
                        type: object
                        properties:
                          url:
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                            description: The server's HTTP interface, such as http://clickhouse:8123.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          table:
                            default: events
                            description: The table, or database.table. Case counts.
                            type: string
                            maxLength: 127
                            pattern: ^[ -\-/-~]{1,63}(\.[ -\-/-~]{1,63})?$
                          columns:
                            type: object
                            additionalProperties:
                              type: string
                              minLength: 1
                              maxLength: 4096
                            minProperties: 1
                            maxProperties: 200
                            description: A CEL expression for each column of a table that you have made. Without it, the columns are id, topic, key, received_at, headers and value, and a missing table is made.
                          allowDuplicates:
                            default: false
                            description: Write even to a table that cannot tell a repeated insert. A retry may then store rows twice.
                            type: boolean
                          batchBytes:
                            default: 8Mi
                            description: About how much goes into one insert, up to 16Mi.
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          batchWait:
                            default: 1s
                            description: How long a batch with room left waits for more records.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          username:
                            description: The user to log in as.
                            type: string
                            maxLength: 256
                            pattern: ^[^:]+$
                          password:
                            description: That user's password.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          headers:
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 256
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                  description: The header's name.
                                prefix:
                                  description: Text to put before the value, such as "Bearer ".
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                value:
                                  description: The header's value, when it is no secret.
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              required:
                                - name
                              x-kubernetes-validations:
                                - rule: "[has(self.value), has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: value, secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                            description: Headers for every request. They never follow a redirect.
                          tls:
                            description: Authorities and a client certificate, for an https URL.
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                          proxy:
                            description: An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                          compression:
                            default: none
                            description: How requests are compressed.
                            type: string
                            enum:
                              - none
                              - gzip
                          timeout:
                            default: 1m
                            description: How long a request may take, to the end of its reply.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        required:
                          - url
                        x-kubernetes-validations:
                          - rule: "!has(self.tls) || self.url.startsWith('https:')"
                            message: tls needs a url that starts with https://
                        description: Write each record as a row of a ClickHouse table, exactly once.
                      elasticsearch:
                        type: object
                        properties:
                          url:
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                            description: The cluster's address, such as http://elasticsearch:9200.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          index:
                            type: string
                            maxLength: 200
                            pattern: ^[a-z0-9]([a-z0-9._+-]|\{topic\}|\{date\})*$
                            description: An index, an alias or a data stream. {topic} and {date}, the day of receipt, are filled in.
                          apiKey:
                            description: An API key, in its encoded form.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          addTimestamp:
                            default: false
                            description: Give each document that has no @timestamp its time of receipt. A data stream always gets it.
                            type: boolean
                          envelope:
                            default: false
                            description: Wrap each value in a JSON object with its topic, key, headers and time of receipt.
                            type: boolean
                          concurrency:
                            default: 4
                            description: The most requests under way at once.
                            type: integer
                            minimum: 1
                            maximum: 64
                          batchRecords:
                            default: 2000
                            description: The most records in a request.
                            type: integer
                            minimum: 1
                            maximum: 10000
                          batchBytes:
                            default: 2Mi
                            description: The most bytes of records in a request; a larger one goes alone.
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          batchWait:
                            default: 100ms
                            description: How long a batch with room left waits for more records.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          username:
                            description: The user to log in as.
                            type: string
                            maxLength: 256
                            pattern: ^[^:]+$
                          password:
                            description: That user's password.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          headers:
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 256
                                  pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                                  description: The header's name.
                                prefix:
                                  description: Text to put before the value, such as "Bearer ".
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                value:
                                  description: The header's value, when it is no secret.
                                  type: string
                                  maxLength: 8192
                                  pattern: ^[\t -~]*$
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              required:
                                - name
                              x-kubernetes-validations:
                                - rule: "[has(self.value), has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: value, secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                            description: Headers for every request. They never follow a redirect.
                          tls:
                            description: Authorities and a client certificate, for an https URL.
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                          proxy:
                            description: An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                          compression:
                            default: none
                            description: How requests are compressed.
                            type: string
                            enum:
                              - none
                              - gzip
                          timeout:
                            default: 1m
                            description: How long a request may take, to the end of its reply.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        required:
                          - url
                          - index
                        x-kubernetes-validations:
                          - rule: "!has(self.tls) || self.url.startsWith('https:')"
                            message: tls needs a url that starts with https://
                          - rule: "!has(self.apiKey) || !has(self.username) && !has(self.password)"
                            message: set either apiKey, or username with password
                        description: Index each record as a document in Elasticsearch or OpenSearch, exactly once.
                      s3:
                        type: object
                        properties:
                          url:
                            type: string
                            maxLength: 600
                            pattern: ^s3:\/\/[a-z0-9][a-z0-9.-]{1,61}[a-z0-9](\/\.*[A-Za-z0-9_=-][A-Za-z0-9._=-]*)*\/?$
                            description: The bucket and a prefix within it, as s3://bucket/prefix. The bucket must exist.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          endpoint:
                            description: The address of a store other than Amazon's. Requests then name the bucket in their path.
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                            x-kubernetes-validations:
                              - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                                message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                          region:
                            default: us-east-1
                            description: The bucket's region.
                            type: string
                            maxLength: 64
                            pattern: ^[a-z0-9]([a-z0-9-]*[a-z0-9])?$
                          accessKeyId:
                            description: The id of an access key.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          secretAccessKey:
                            description: That key's secret.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          sessionToken:
                            description: The token that goes with a temporary key.
                            type: object
                            properties:
                              secretKeyRef:
                                description: Take the value from a Kubernetes Secret. Only in a cluster.
                                type: object
                                properties:
                                  name:
                                    type: string
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                    description: A Secret in the pipeline's namespace.
                                  key:
                                    type: string
                                    maxLength: 253
                                    pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                    description: The key within that Secret.
                                required:
                                  - name
                                  - key
                              file:
                                description: Take the value from this file. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              env:
                                description: Take the value from this environment variable. Not in a cluster.
                                type: string
                                minLength: 1
                                maxLength: 256
                            x-kubernetes-validations:
                              - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                message: "set exactly one of: secretKeyRef, file, env"
                              - rule: "!has(self.file) && !has(self.env)"
                                message: in a cluster a secret comes from secretKeyRef, not from file or env
                          ambientCredentials:
                            default: false
                            description: In place of a key, use the pod's or the machine's own AWS identity.
                            type: boolean
                          proxy:
                            description: An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.
                            type: string
                            maxLength: 4096
                            pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                          tls:
                            description: Authorities and a client certificate, for an https endpoint.
                            type: object
                            properties:
                              ca:
                                description: Trust this authority, in PEM, in place of Node's own list.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              cert:
                                description: A client certificate chain, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              key:
                                description: The client certificate's private key, in PEM.
                                type: object
                                properties:
                                  secretKeyRef:
                                    description: Take the value from a Kubernetes Secret. Only in a cluster.
                                    type: object
                                    properties:
                                      name:
                                        type: string
                                        maxLength: 253
                                        pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                        description: A Secret in the pipeline's namespace.
                                      key:
                                        type: string
                                        maxLength: 253
                                        pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                        description: The key within that Secret.
                                    required:
                                      - name
                                      - key
                                  file:
                                    description: Take the value from this file. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 4096
                                  env:
                                    description: Take the value from this environment variable. Not in a cluster.
                                    type: string
                                    minLength: 1
                                    maxLength: 256
                                x-kubernetes-validations:
                                  - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                    message: "set exactly one of: secretKeyRef, file, env"
                                  - rule: "!has(self.file) && !has(self.env)"
                                    message: in a cluster a secret comes from secretKeyRef, not from file or env
                              serverName:
                                description: The name to expect in the server's certificate.
                                type: string
                                maxLength: 253
                          format:
                            default: ndjson
                            description: A value a line, or columns for id, topic, key, received_at, headers and value.
                            type: string
                            enum:
                              - ndjson
                              - parquet
                          compression:
                            default: gzip
                            description: How an NDJSON object is compressed. Parquet always uses zstd within the file.
                            type: string
                            enum:
                              - gzip
                              - zstd
                              - none
                          envelope:
                            default: false
                            description: In NDJSON, wrap each value with its topic, key, headers and time of receipt.
                            type: boolean
                          batchBytes:
                            default: 64Mi
                            description: About how much goes into one batch, before compression, up to 1Gi.
                            anyOf:
                              - type: integer
                              - type: string
                            pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                            maxLength: 32
                            minimum: 0
                            x-kubernetes-int-or-string: true
                          batchWait:
                            default: 5m
                            description: How long a batch with room left waits for more records.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          timeout:
                            default: 2m
                            description: How long one request may take.
                            type: string
                            maxLength: 64
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        required:
                          - url
                        x-kubernetes-validations:
                          - rule: "self.ambientCredentials ? !has(self.accessKeyId) && !has(self.secretAccessKey) && !has(self.sessionToken) : has(self.accessKeyId) && has(self.secretAccessKey)"
                            message: "set either accessKeyId with secretAccessKey, or ambientCredentials: true"
                          - rule: "!has(self.tls) || !has(self.endpoint) || self.endpoint.startsWith('https:')"
                            message: tls needs an endpoint that starts with https://
                        description: Write records to a bucket as objects, by topic and hour, exactly once.
                      file:
                        type: object
                        properties:
                          path:
                            type: string
                            minLength: 1
                            maxLength: 4096
                            description: The file. A relative path is under the data directory.
                            x-kubernetes-validations:
                              - rule: "!self.matches(r'^/|(^|/)\\.\\.(/|$)')"
                                message: in a cluster the path must be relative and stay within the data directory
                          envelope:
                            default: false
                            description: Wrap each value in a JSON object with its topic, key, headers and time of receipt.
                            type: boolean
                        required:
                          - path
                        description: Append records to a file, one a line.
                      stdout:
                        type: object
                        properties:
                          envelope:
                            default: false
                            description: Wrap each value in a JSON object with its topic, key, headers and time of receipt.
                            type: boolean
                        description: Write records to standard output, one a line.
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: "[has(self.http), has(self.grpc), has(self.otlp), has(self.kafka), has(self.aeron), has(self.postgres), has(self.clickhouse), has(self.elasticsearch), has(self.s3), has(self.file), has(self.stdout)].exists_one(x, x)"
                        message: "set exactly one of: http, grpc, otlp, kafka, aeron, postgres, clickhouse, elasticsearch, s3, file, stdout"
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                discardSinks:
                  default: []
                  description: Removed sinks whose backlog may be let go. Until a sink is named here, its backlog is kept.
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    maxLength: 63
                    pattern: ^[A-Za-z0-9][A-Za-z0-9._-]*$
                log:
                  description: Each replica's log.
                  default: {}
                  type: object
                  properties:
                    size:
                      default: 10Gi
                      description: The most that a replica's log holds; in a cluster, its volume.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                      maxLength: 32
                      minimum: 0
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('1Mi')) && !quantity(string(self)).isGreaterThan(quantity('1024Ti'))"
                          message: expected a size from 1Mi to 1024Ti
                    retention:
                      default: 24h
                      description: How long delivered records are kept for readers.
                      type: string
                      maxLength: 64
                      pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                    termLength:
                      default: 16Mi
                      description: "The length of each of the three terms in memory: a power of two, 64Ki to 1Gi."
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                      maxLength: 32
                      minimum: 0
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                        - rule: quantity(string(self)).asApproximateFloat() in [65536.0, 131072.0, 262144.0, 524288.0, 1048576.0, 2097152.0, 4194304.0, 8388608.0, 16777216.0, 33554432.0, 67108864.0, 134217728.0, 268435456.0, 536870912.0, 1073741824.0]
                          message: expected a power of two from 64Ki to 1Gi
                    volume:
                      default: true
                      description: Give each replica in a cluster a volume. false needs a bucket, and cannot change later.
                      type: boolean
                      x-kubernetes-validations:
                        - rule: self == oldSelf
                          message: "log.volume cannot change: delete the pipeline and apply it again, and it finds its records in the bucket"
                    bucket:
                      description: An S3-compatible bucket that holds a second copy of the log. The disk is then a cache.
                      type: object
                      properties:
                        url:
                          type: string
                          maxLength: 600
                          pattern: ^s3:\/\/[a-z0-9][a-z0-9.-]{1,61}[a-z0-9](\/\.*[A-Za-z0-9_=-][A-Za-z0-9._=-]*)*\/?$
                          description: The bucket and a prefix within it, as s3://bucket/prefix. The bucket must exist.
                          x-kubernetes-validations:
                            - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                              message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                        endpoint:
                          description: The address of a store other than Amazon's. Requests then name the bucket in their path.
                          type: string
                          maxLength: 4096
                          pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                          x-kubernetes-validations:
                            - rule: "!self.matches(r':[/][/][^/?#:]*:[^/?#]+@')"
                              message: "in a cluster a URL may not hold a password: take it from a Secret with secretKeyRef"
                        region:
                          default: us-east-1
                          description: The bucket's region.
                          type: string
                          maxLength: 64
                          pattern: ^[a-z0-9]([a-z0-9-]*[a-z0-9])?$
                        accessKeyId:
                          description: The id of an access key.
                          type: object
                          properties:
                            secretKeyRef:
                              description: Take the value from a Kubernetes Secret. Only in a cluster.
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                  description: A Secret in the pipeline's namespace.
                                key:
                                  type: string
                                  maxLength: 253
                                  pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                  description: The key within that Secret.
                              required:
                                - name
                                - key
                            file:
                              description: Take the value from this file. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 4096
                            env:
                              description: Take the value from this environment variable. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 256
                          x-kubernetes-validations:
                            - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                              message: "set exactly one of: secretKeyRef, file, env"
                            - rule: "!has(self.file) && !has(self.env)"
                              message: in a cluster a secret comes from secretKeyRef, not from file or env
                        secretAccessKey:
                          description: That key's secret.
                          type: object
                          properties:
                            secretKeyRef:
                              description: Take the value from a Kubernetes Secret. Only in a cluster.
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                  description: A Secret in the pipeline's namespace.
                                key:
                                  type: string
                                  maxLength: 253
                                  pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                  description: The key within that Secret.
                              required:
                                - name
                                - key
                            file:
                              description: Take the value from this file. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 4096
                            env:
                              description: Take the value from this environment variable. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 256
                          x-kubernetes-validations:
                            - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                              message: "set exactly one of: secretKeyRef, file, env"
                            - rule: "!has(self.file) && !has(self.env)"
                              message: in a cluster a secret comes from secretKeyRef, not from file or env
                        sessionToken:
                          description: The token that goes with a temporary key.
                          type: object
                          properties:
                            secretKeyRef:
                              description: Take the value from a Kubernetes Secret. Only in a cluster.
                              type: object
                              properties:
                                name:
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                  description: A Secret in the pipeline's namespace.
                                key:
                                  type: string
                                  maxLength: 253
                                  pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                  description: The key within that Secret.
                              required:
                                - name
                                - key
                            file:
                              description: Take the value from this file. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 4096
                            env:
                              description: Take the value from this environment variable. Not in a cluster.
                              type: string
                              minLength: 1
                              maxLength: 256
                          x-kubernetes-validations:
                            - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                              message: "set exactly one of: secretKeyRef, file, env"
                            - rule: "!has(self.file) && !has(self.env)"
                              message: in a cluster a secret comes from secretKeyRef, not from file or env
                        ambientCredentials:
                          default: false
                          description: In place of a key, use the pod's or the machine's own AWS identity.
                          type: boolean
                        proxy:
                          description: An HTTP proxy to send through, such as http://proxy:3128. It wins over HTTP_PROXY and NO_PROXY.
                          type: string
                          maxLength: 4096
                          pattern: ^https?:\/\/[^\s/?#]+([/?#]\S*)?$
                        tls:
                          description: Authorities and a client certificate, for an https endpoint.
                          type: object
                          properties:
                            ca:
                              description: Trust this authority, in PEM, in place of Node's own list.
                              type: object
                              properties:
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              x-kubernetes-validations:
                                - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                            cert:
                              description: A client certificate chain, in PEM.
                              type: object
                              properties:
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              x-kubernetes-validations:
                                - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                            key:
                              description: The client certificate's private key, in PEM.
                              type: object
                              properties:
                                secretKeyRef:
                                  description: Take the value from a Kubernetes Secret. Only in a cluster.
                                  type: object
                                  properties:
                                    name:
                                      type: string
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                      description: A Secret in the pipeline's namespace.
                                    key:
                                      type: string
                                      maxLength: 253
                                      pattern: ^\.?[A-Za-z0-9_-][A-Za-z0-9._-]*$
                                      description: The key within that Secret.
                                  required:
                                    - name
                                    - key
                                file:
                                  description: Take the value from this file. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 4096
                                env:
                                  description: Take the value from this environment variable. Not in a cluster.
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                              x-kubernetes-validations:
                                - rule: "[has(self.secretKeyRef), has(self.file), has(self.env)].exists_one(x, x)"
                                  message: "set exactly one of: secretKeyRef, file, env"
                                - rule: "!has(self.file) && !has(self.env)"
                                  message: in a cluster a secret comes from secretKeyRef, not from file or env
                            serverName:
                              description: The name to expect in the server's certificate.
                              type: string
                              maxLength: 253
                        flushInterval:
                          default: 250ms
                          description: The longest that a record waits for its upload to begin. Shorter costs more requests.
                          type: string
                          maxLength: 64
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                        size:
                          default: 1Ti
                          description: The most that each replica's log holds in the bucket.
                          anyOf:
                            - type: integer
                            - type: string
                          pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                          maxLength: 32
                          minimum: 0
                          x-kubernetes-int-or-string: true
                        takeoverAfter:
                          default: 30s
                          description: How long a replica with undelivered records may be silent before another adopts its log.
                          type: string
                          maxLength: 64
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                      required:
                        - url
                      x-kubernetes-validations:
                        - rule: "self.ambientCredentials ? !has(self.accessKeyId) && !has(self.secretAccessKey) && !has(self.sessionToken) : has(self.accessKeyId) && has(self.secretAccessKey)"
                          message: "set either accessKeyId with secretAccessKey, or ambientCredentials: true"
                        - rule: "!has(self.tls) || !has(self.endpoint) || self.endpoint.startsWith('https:')"
                          message: tls needs an endpoint that starts with https://
                    storageClassName:
                      description: The volumes' storage class.
                      type: string
                      maxLength: 253
                  x-kubernetes-validations:
                    - rule: has(self.storageClassName) == has(oldSelf.storageClassName) && (!has(self.storageClassName) || self.storageClassName == oldSelf.storageClassName)
                      message: "storageClassName cannot change: Kubernetes cannot move a volume to another class"
                    - rule: "!has(self.volume) || self.volume || has(self.bucket)"
                      message: "volume: false needs log.bucket"
                backpressure:
                  description: When the gate is held, so that sources refuse or stop reading, and when it opens again.
                  default: {}
                  type: object
                  properties:
                    pauseAbove:
                      default: 0.8
                      description: The pressure that holds the gate.
                      type: number
                      minimum: 0.05
                      maximum: 1
                    resumeBelow:
                      default: 0.65
                      description: The pressure that opens it again.
                      type: number
                      minimum: 0
                      maximum: 1
                  x-kubernetes-validations:
                    - rule: "!has(self.resumeBelow) || self.resumeBelow < self.pauseAbove"
                      message: resumeBelow must be less than pauseAbove
                limits:
                  description: What a replica refuses.
                  default: {}
                  type: object
                  properties:
                    recordBytes:
                      default: 4Mi
                      description: The largest record.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                      maxLength: 32
                      minimum: 0
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('1')) && !quantity(string(self)).isGreaterThan(quantity('256Mi'))"
                          message: expected a size from 1 to 256Mi
                    requestBytes:
                      default: 16Mi
                      description: The largest request, after decompression.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]{1,15}(?:\.[0-9]{1,9})?)(Ki|Mi|Gi|Ti|k|M|G|T)?$
                      maxLength: 32
                      minimum: 0
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('1')) && !quantity(string(self)).isGreaterThan(quantity('256Mi'))"
                          message: expected a size from 1 to 256Mi
                    connections:
                      default: 100000
                      description: The most open connections.
                      type: integer
                      minimum: 1
                      maximum: 10000000
                    streams:
                      default: 200000
                      description: The most streams.
                      type: integer
                      minimum: 1
                      maximum: 10000000
                detailedMetrics:
                  default: false
                  description: Also report histograms of how long requests take on their way into the log.
                  type: boolean
                replicas:
                  default: 1
                  description: "The number of replicas; KEDA sets it under autoscaling. 0 drains them all, or with minReplicas: 0 is asleep."
                  type: integer
                  minimum: 0
                  maximum: 1000
                autoscaling:
                  description: Let KEDA set the number of replicas.
                  type: object
                  properties:
                    minReplicas:
                      default: 1
                      description: The fewest replicas. With 0, an idle pipeline sleeps.
                      type: integer
                      minimum: 0
                      maximum: 1000
                    maxReplicas:
                      type: integer
                      minimum: 1
                      maximum: 1000
                      description: The most replicas.
                    targetPressure:
                      default: 70
                      description: The ScalingPressure to aim for on each replica, where 100 is saturated.
                      type: integer
                      minimum: 1
                      maximum: 90
                    scaleInDelay:
                      default: 5m
                      description: How long fewer replicas must have been enough before any leaves. At most 1h.
                      type: string
                      maxLength: 64
                      pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                      x-kubernetes-validations:
                        - rule: "!self.contains('d') && duration(self) <= duration('1h')"
                          message: expected at most 1h
                    idleAfter:
                      default: 15m
                      description: "With minReplicas: 0, how long a pipeline must be idle before it sleeps."
                      type: string
                      maxLength: 64
                      pattern: ^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                  required:
                    - maxReplicas
                  x-kubernetes-validations:
                    - rule: self.minReplicas <= self.maxReplicas
                      message: minReplicas must not exceed maxReplicas
                service:
                  description: Make the Service <name>-external, with chosen sources and without the admin port.
                  type: object
                  properties:
                    type:
                      default: ClusterIP
                      description: The Service's type.
                      type: string
                      enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                    sources:
                      minItems: 1
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        maxLength: 63
                        pattern: ^[A-Za-z0-9][A-Za-z0-9._-]*$
                      description: The sources whose ports it has, by name.
                    annotations:
                      description: Annotations for the Service, such as a cloud's load balancer reads.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 65536
                      maxProperties: 64
                    ipFamilyPolicy:
                      default: PreferDualStack
                      description: As in a Service.
                      type: string
                      enum:
                        - SingleStack
                        - PreferDualStack
                        - RequireDualStack
                    externalTrafficPolicy:
                      description: As in a Service.
                      type: string
                      enum:
                        - Cluster
                        - Local
                    loadBalancerClass:
                      description: As in a Service.
                      type: string
                      maxLength: 317
                    loadBalancerSourceRanges:
                      description: As in a Service.
                      maxItems: 256
                      type: array
                      items:
                        type: string
                        maxLength: 64
                  required:
                    - sources
                resources:
                  description: The resources of Weir's container.
                  type: object
                  properties:
                    requests:
                      description: "What it reserves. Default: 100m of CPU and 192Mi of memory."
                      type: object
                      additionalProperties:
                        anyOf:
                          - type: integer
                          - type: string
                        pattern: ^[0-9]+(\.[0-9]+)?(m|k|M|G|T|Ki|Mi|Gi|Ti)?$
                        maxLength: 32
                        minimum: 0
                        x-kubernetes-int-or-string: true
                      maxProperties: 16
                    limits:
                      description: "What it may use. Default: 464Mi of memory plus the three terms."
                      type: object
                      additionalProperties:
                        anyOf:
                          - type: integer
                          - type: string
                        pattern: ^[0-9]+(\.[0-9]+)?(m|k|M|G|T|Ki|Mi|Gi|Ti)?$
                        maxLength: 32
                        minimum: 0
                        x-kubernetes-int-or-string: true
                      maxProperties: 16
                template:
                  description: A pod template. Its containers run beside Weir, and reach it on localhost.
                  type: object
                  properties:
                    metadata:
                      description: The pods' metadata.
                      type: object
                      properties:
                        labels:
                          description: Labels for the pods.
                          type: object
                          additionalProperties:
                            type: string
                            maxLength: 63
                          maxProperties: 64
                        annotations:
                          description: Annotations for the pods.
                          type: object
                          additionalProperties:
                            type: string
                            maxLength: 65536
                          maxProperties: 64
                    spec:
                      description: A pod spec, as in a Deployment. Containers are optional.
                      type: object
                      properties:
                        containers:
                          description: An application's containers. One named weir adjusts Weir's own.
                          maxItems: 64
                          type: array
                          items:
                            type: object
                            properties:
                              name:
                                type: string
                                maxLength: 63
                                description: The container's name.
                            required:
                              - name
                            x-kubernetes-preserve-unknown-fields: true
                      x-kubernetes-preserve-unknown-fields: true
              required:
                - sources
              description: "A durable intake: sources, steps, a log and sinks."
              x-kubernetes-validations:
                - rule: "!has(self.autoscaling) || self.autoscaling.minReplicas > 0 || self.sources.all(a, (has(a.http) ? a.http.port : has(a.webhook) ? a.webhook.port : has(a.grpc) ? a.grpc.port : has(a.tcp) ? a.tcp.port : has(a.syslog) ? (a.syslog.protocol == 'udp' ? -1 : 1) * a.syslog.port : has(a.aeron) ? -a.aeron.port : 0) > 0 || has(a.kafka) || has(a.redis))"
                  message: "minReplicas cannot be 0 with a source that polls or listens on UDP: it could not wake the pipeline"
                - rule: "!has(self.autoscaling) || self.autoscaling.minReplicas > 0 || !has(self.template) || !has(self.template.spec) || !has(self.template.spec.containers) || self.template.spec.containers.all(c, c.name == 'weir')"
                  message: "minReplicas cannot be 0 with application containers: they would be stopped too"
                - rule: "!has(self.service) || self.service.sources.all(n, self.sources.exists(a, a.name == n && (has(a.http) ? a.http.port : has(a.webhook) ? a.webhook.port : has(a.grpc) ? a.grpc.port : has(a.tcp) ? a.tcp.port : has(a.syslog) ? (a.syslog.protocol == 'udp' ? -1 : 1) * a.syslog.port : has(a.aeron) ? -a.aeron.port : 0) != 0))"
                  message: service.sources must name sources that listen on a port
            status:
              type: object
              properties:
                observedGeneration:
                  type: integer
                  minimum: 0
                  description: The generation of the spec that the operator last saw.
                replicas:
                  type: integer
                  minimum: 0
                  description: The replicas that stay; those that are leaving do not count.
                readyReplicas:
                  type: integer
                  minimum: 0
                  description: Those of them that are ready.
                selector:
                  type: string
                  maxLength: 4096
                  description: The label selector of the replicas' pods.
                volumeSize:
                  description: The size of the volumes, below which log.size cannot go.
                  type: string
                  maxLength: 4096
                conditions:
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        maxLength: 4096
                        description: Ready, Configured, Delivering, Draining, Reachable, Autoscaling or Sleeping.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        maxLength: 4096
                        description: The cause, in one word.
                      message:
                        type: string
                        maxLength: 4096
                        description: The cause, in a sentence.
                      lastTransitionTime:
                        type: string
                        maxLength: 4096
                        description: When the status last changed.
                      observedGeneration:
                        type: integer
                        minimum: 0
                        description: The generation of the spec that this is about.
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - lastTransitionTime
                      - observedGeneration
                  description: The state of the pipeline. Ready is the main one.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                keptVolumes:
                  description: Volumes of replicas that have left, which were not deleted.
                  maxItems: 1000
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        maxLength: 4096
                        description: The PersistentVolumeClaim.
                      reason:
                        type: string
                        maxLength: 4096
                        description: What it holds.
                    required:
                      - name
                      - reason
                unownedLogs:
                  description: Logs in the bucket that have a backlog and no replica of their own, as last seen.
                  maxItems: 1000
                  type: array
                  items:
                    type: object
                    properties:
                      replica:
                        type: integer
                        minimum: 0
                        description: The ordinal whose log it is.
                      backlogRecords:
                        type: integer
                        minimum: 0
                        description: The records that sinks are owed.
                      backlogBytes:
                        type: integer
                        minimum: 0
                        description: Their size.
                      adoptedBy:
                        description: The replica that is delivering them for now.
                        type: integer
                        minimum: 0
                    required:
                      - replica
                      - backlogRecords
                      - backlogBytes
                scaling:
                  description: The autoscaler's memory. Times are Unix milliseconds.
                  type: object
                  properties:
                    pressedSinceMs:
                      description: Since when the pressure has asked for more replicas.
                      type: integer
                      minimum: 0
                    trial:
                      description: A step up that has yet to show a gain.
                      type: object
                      properties:
                        from:
                          type: integer
                          minimum: 0
                          description: The replicas before the step.
                        to:
                          type: integer
                          minimum: 0
                          description: The replicas after it.
                        sink:
                          description: The sink that was behind. Without one, the intake is measured.
                          type: string
                          maxLength: 4096
                        recordsPerSecond:
                          type: number
                          description: The rate before the step.
                        pressure:
                          type: number
                          description: The mean ScalingPressure before the step.
                        startedAtMs:
                          type: integer
                          minimum: 0
                          description: When the step was asked for.
                        runningSinceMs:
                          description: Since when the new replicas have been measured.
                          type: integer
                          minimum: 0
                        loadedSinceMs:
                          description: Since when they have had load.
                          type: integer
                          minimum: 0
                      required:
                        - from
                        - to
                        - recordsPerSecond
                        - pressure
                        - startedAtMs
                    limit:
                      description: Set after a step up brought no gain.
                      type: object
                      properties:
                        replicas:
                          type: integer
                          minimum: 0
                          description: The most replicas that were seen to help.
                        sink:
                          description: The sink that is the limit.
                          type: string
                          maxLength: 4096
                        failures:
                          type: integer
                          minimum: 0
                          description: The steps in a row that brought no gain.
                        retryAtMs:
                          type: integer
                          minimum: 0
                          description: When a step up is tried again.
                      required:
                        - replicas
                        - failures
                        - retryAtMs
              required:
                - observedGeneration
                - replicas
                - readyReplicas
                - selector
                - conditions
              description: What the operator sees.
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 52 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 52 lower-case letters, digits or "-", and start with a letter
            - rule: "!has(oldSelf.status) || !has(oldSelf.status.volumeSize) || string(self.spec.log.size) == string(oldSelf.spec.log.size) || !quantity(string(self.spec.log.size)).isLessThan(quantity(oldSelf.status.volumeSize))"
              message: "log.size cannot go below status.volumeSize: Kubernetes cannot shrink a volume"
            - rule: "!has(oldSelf.status) || !has(oldSelf.status.unownedLogs) || !has(oldSelf.spec.log.bucket) || (has(self.spec.log.bucket) && self.spec.log.bucket.url == oldSelf.spec.log.bucket.url)"
              message: log.bucket cannot be removed or moved while status.unownedLogs lists a backlog in it
