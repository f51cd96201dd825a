openapi: 3.1.0
info:
  title: Weir
  version: v1
  description: The routes of an `http` source, of a `webhook` source and of the admin port. An `http` source serves those that its `routes` name, and answers OPTIONS on each, for CORS.
servers:
  - url: http://127.0.0.1:4437
    description: An http source
security: [{}, sourceToken: [], basicToken: []]
tags:
  - { name: ingest, description: Write events to a topic. }
  - { name: tail, description: Watch a topic. }
  - { name: streams, description: The Durable Streams protocol. }
  - { name: otlp, description: OTLP/HTTP. }
  - { name: webhooks, description: A webhook source's port. }
  - { name: admin, description: The admin port. }

paths:
  /v1/ingest/{topic}:
    post:
      operationId: ingest
      tags: [ingest]
      summary: Store all of a request's records, or none
      parameters:
        - $ref: '#/components/parameters/Topic'
        - { name: split, in: query, description: False keeps the body as one record., schema: { type: boolean, default: true } }
        - { name: Weir-Key, in: header, description: The key of every record., schema: { type: string } }
        - { name: Content-Encoding, in: header, schema: { type: string, examples: [gzip, deflate, br, zstd] } }
      requestBody:
        content:
          application/json:
            schema: { description: 'One value is one record, and so is each element of an array.' }
          application/x-ndjson:
            schema: { type: string, description: One JSON value a line. }
          text/plain:
            schema: { type: string, description: One record a line. }
          text/csv:
            schema: { type: string, description: 'One record a row, with `decode: [csv]`. So is text/tab-separated-values.' }
          application/cloudevents+json:
            schema: { description: 'One event, with `decode: [cloudevents]`, which also takes the binary mode.' }
          application/cloudevents-batch+json:
            schema: { type: array, description: 'One record an event, with `decode: [cloudevents]`.' }
          application/json-seq:
            schema: { type: string, description: 'One record a value, with `decode: [json-seq]`.' }
          '*/*':
            schema: { description: One opaque record. }
      responses:
        '200':
          description: The records have met the source's ack level.
          content:
            application/json:
              schema:
                type: object
                required: [accepted]
                additionalProperties: false
                properties: { accepted: { type: integer, minimum: 0 } }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '408': { $ref: '#/components/responses/TooSlow' }
        '413': { $ref: '#/components/responses/TooLarge' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '429': { $ref: '#/components/responses/TryAgain' }
        '503': { $ref: '#/components/responses/TryAgain' }

  /v1/tail/{topic}:
    get:
      operationId: tail
      tags: [tail]
      summary: Follow a topic as server-sent events
      security: [{}, sourceToken: [], queryToken: []]
      parameters:
        - $ref: '#/components/parameters/Topic'
        - { name: from, in: query, schema: { enum: [start, now], default: now } }
        - { name: Last-Event-ID, in: header, description: Resume after this event., schema: { type: string } }
        - { name: lastEventId, in: query, description: 'The same, where a header cannot be set.', schema: { type: string } }
      responses:
        '200':
          description: One event a record, and a `gap` event where records are missing.
          content: { text/event-stream: {} }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '503': { $ref: '#/components/responses/TryAgain' }

  /v1/stream/{name}:
    parameters:
      - name: name
        in: path
        required: true
        description: It may hold slashes.
        schema: { type: string, maxLength: 512 }
    put:
      operationId: createStream
      tags: [streams]
      summary: Create or fork a stream
      parameters:
        - $ref: '#/components/parameters/StreamClosed'
        - { name: Stream-TTL, in: header, description: Seconds since the last read or write., schema: { type: integer, minimum: 0 } }
        - { name: Stream-Expires-At, in: header, schema: { type: string, description: RFC 3339. } }
        - { name: Stream-Forked-From, in: header, description: The path of a stream., schema: { type: string } }
        - { name: Stream-Fork-Offset, in: header, schema: { type: string } }
        - { name: Stream-Fork-Sub-Offset, in: header, schema: { type: integer, minimum: 0 } }
      requestBody:
        description: The first data, if any. Its Content-Type becomes the stream's.
        content: { '*/*': {} }
      responses:
        '200': { $ref: '#/components/responses/AtOffset', description: 'It exists, with the same settings.' }
        '201': { $ref: '#/components/responses/AtOffset', description: It was created. }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoStream' }
        '409': { $ref: '#/components/responses/Conflict' }
        '410': { $ref: '#/components/responses/Gone' }
        '413': { $ref: '#/components/responses/TooLarge' }
        '429': { $ref: '#/components/responses/TryAgain' }
        '503': { $ref: '#/components/responses/TryAgain' }
    post:
      operationId: appendToStream
      tags: [streams]
      summary: Append to a stream, or close it
      parameters:
        - $ref: '#/components/parameters/StreamClosed'
        - { name: Stream-Seq, in: header, description: Must sort after the last one., schema: { type: string } }
        - { name: Producer-Id, in: header, schema: { type: string } }
        - { name: Producer-Epoch, in: header, schema: { type: integer, minimum: 0 } }
        - { name: Producer-Seq, in: header, schema: { type: integer, minimum: 0 } }
      requestBody:
        content: { '*/*': {} }
      responses:
        '200': { $ref: '#/components/responses/AtOffset', description: A producer's new data was appended. }
        '204':
          description: It was appended, or is a producer's duplicate.
          headers:
            Stream-Next-Offset: { schema: { type: string } }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden', description: 'The token lacks the scope, or the epoch is stale.' }
        '404': { $ref: '#/components/responses/NoStream' }
        '409': { $ref: '#/components/responses/Conflict' }
        '410': { $ref: '#/components/responses/Gone' }
        '413': { $ref: '#/components/responses/TooLarge' }
        '429': { $ref: '#/components/responses/TryAgain' }
        '503': { $ref: '#/components/responses/TryAgain' }
    get:
      operationId: readStream
      tags: [streams]
      summary: Read a stream, or follow it
      security: [{}, sourceToken: [], queryToken: []]
      parameters:
        - { name: offset, in: query, description: '-1, now, or one that Weir gave.', schema: { type: string, default: '-1' } }
        - { name: live, in: query, schema: { enum: [long-poll, sse] } }
        - { name: cursor, in: query, description: The last Stream-Cursor., schema: { type: string } }
        - { name: If-None-Match, in: header, schema: { type: string } }
      responses:
        '200':
          description: Data in the stream's content type or, with `live=sse`, events.
          headers:
            Stream-Next-Offset: { schema: { type: string } }
            Stream-Up-To-Date: { schema: { const: 'true' } }
            Stream-Closed: { schema: { const: 'true' } }
            Stream-Cursor: { schema: { type: string } }
            ETag: { schema: { type: string } }
          content: { '*/*': {} }
        '204': { $ref: '#/components/responses/AtOffset', description: A long-poll ended with no data. }
        '304': { description: The ETag still matches. }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoStream' }
        '410': { $ref: '#/components/responses/Gone' }
        '503': { $ref: '#/components/responses/TryAgain' }
    head:
      operationId: describeStream
      tags: [streams]
      summary: A stream's content type, end, expiry and closed state
      security: [{}, sourceToken: [], queryToken: []]
      responses:
        '200': { $ref: '#/components/responses/AtOffset' }
        '401': { description: 'No token, or an unknown one.' }
        '403': { description: The token lacks the scope. }
        '404': { description: There is no such stream. }
        '410': { description: It was deleted. }
    delete:
      operationId: deleteStream
      tags: [streams]
      summary: Delete a stream
      responses:
        '204': { description: It was deleted. }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoStream' }
        '410': { $ref: '#/components/responses/Gone' }
        '503': { $ref: '#/components/responses/TryAgain' }

  /v1/logs:
    post:
      operationId: exportLogs
      tags: [otlp]
      summary: Store an export in the topic otlp.logs
      requestBody: { $ref: '#/components/requestBodies/Export' }
      responses: &exportResponses
        '200':
          description: The export response, in the request's encoding.
          content: { application/x-protobuf: {}, application/json: {} }
        '400': { $ref: '#/components/responses/ExportRefused' }
        '401': { $ref: '#/components/responses/ExportRefused' }
        '403': { $ref: '#/components/responses/ExportRefused' }
        '413': { $ref: '#/components/responses/ExportRefused' }
        '415': { $ref: '#/components/responses/ExportRefused' }
        '429': { $ref: '#/components/responses/ExportRefused' }
        '503': { $ref: '#/components/responses/ExportRefused' }
  /v1/traces:
    post:
      operationId: exportTraces
      tags: [otlp]
      summary: Store an export in the topic otlp.traces
      requestBody: { $ref: '#/components/requestBodies/Export' }
      responses: *exportResponses
  /v1/metrics:
    post:
      operationId: exportMetrics
      tags: [otlp]
      summary: Store an export in the topic otlp.metrics
      requestBody: { $ref: '#/components/requestBodies/Export' }
      responses: *exportResponses

  /{endpoint}:
    servers: [{ url: 'http://127.0.0.1:4438', description: A webhook source }]
    parameters:
      - { name: endpoint, in: path, required: true, description: "The endpoint's name.", schema: { type: string } }
    post:
      operationId: receiveWebhook
      tags: [webhooks]
      summary: Check a provider's signature, and store the body as one record
      description: The endpoint's provider decides which headers carry the signature.
      security: []
      requestBody: { content: { '*/*': {} } }
      responses:
        '200':
          description: Stored, or dropped as a repeat. Slack and Twilio get the reply that they expect in place of this one.
          content:
            application/json:
              schema:
                type: object
                required: [accepted]
                properties: { accepted: { enum: [0, 1] }, repeat: { const: true } }
        '401': { description: 'The signature is missing, wrong or stale.', content: { application/problem+json: {} } }
        '404': { description: There is no such endpoint., content: { application/problem+json: {} } }
        '413': { $ref: '#/components/responses/TooLarge' }
        '429': { $ref: '#/components/responses/TryAgain' }
        '503': { $ref: '#/components/responses/TryAgain' }
    get:
      operationId: probeWebhook
      tags: [webhooks]
      summary: Answer a probe, or Meta's check of a new URL
      security: []
      responses:
        '200': { description: The endpoint exists. }
        '404': { description: There is no such endpoint., content: { application/problem+json: {} } }

  /:
    servers: &admin
      - url: http://127.0.0.1:9464
        description: The admin port
    get:
      operationId: page
      tags: [admin]
      summary: The status page. Its scripts and styles are under /page/.
      security: []
      responses:
        '200': { description: The page., content: { text/html: {} } }
  /healthz:
    servers: *admin
    get:
      operationId: health
      tags: [admin]
      summary: Fails when the process should be restarted
      security: []
      responses: &probeResponses
        '200': { description: All is well., content: { text/plain: {} } }
        '503': { $ref: '#/components/responses/Unavailable' }
  /readyz:
    servers: *admin
    get:
      operationId: readiness
      tags: [admin]
      summary: Fails while the replica is leaving, and not for a held gate
      security: []
      responses: *probeResponses
  /metrics:
    servers: *admin
    get:
      operationId: metrics
      tags: [admin]
      summary: Prometheus metrics
      security: []
      responses:
        '200': { description: The text format., content: { text/plain: {} } }
  /status:
    servers: *admin
    get:
      operationId: status
      tags: [admin]
      summary: The gate, pressure, sources and sinks
      security: []
      responses:
        '200': { $ref: '#/components/responses/Status' }
  /drain:
    servers: *admin
    post:
      operationId: drain
      tags: [admin]
      summary: Fail /readyz and close the intake. It lasts across a restart, and only DELETE opens what it has closed.
      security: [adminToken: []]
      parameters:
        - { name: stage, in: query, description: Only fail /readyz., schema: { const: unready } }
        - { name: keepLocal, in: query, description: Go on serving loopback., schema: { type: boolean } }
      responses:
        '200': { $ref: '#/components/responses/Status' }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
    delete:
      operationId: cancelDrain
      tags: [admin]
      summary: Serve again
      security: [adminToken: []]
      responses:
        '200': { $ref: '#/components/responses/Status' }
        '401': { $ref: '#/components/responses/Unauthorized' }
  /shed:
    servers: *admin
    post:
      operationId: shedConnections
      tags: [admin]
      summary: Ask every open HTTP and gRPC connection to reconnect, as at its maxConnectionAge
      security: [adminToken: []]
      responses:
        '200': { $ref: '#/components/responses/Status' }
        '401': { $ref: '#/components/responses/Unauthorized' }
  /events.html:
    servers: *admin
    get:
      operationId: eventsPage
      tags: [admin]
      summary: The events view of the status page. It asks for the admin token.
      security: []
      responses:
        '200': { description: The page., content: { text/html: {} } }
  /events:
    servers: *admin
    get:
      operationId: findEvents
      tags: [admin]
      summary: Find retained records, newest first
      security: [adminToken: []]
      parameters:
        - $ref: '#/components/parameters/EventId'
        - $ref: '#/components/parameters/EventTopic'
        - $ref: '#/components/parameters/EventStream'
        - $ref: '#/components/parameters/EventSince'
        - $ref: '#/components/parameters/EventUntil'
        - $ref: '#/components/parameters/EventKey'
        - $ref: '#/components/parameters/EventHeader'
        - $ref: '#/components/parameters/EventFilter'
        - { name: before, in: query, description: 'The `next` of an earlier answer.', schema: { type: string } }
        - { name: limit, in: query, description: 'Up to 200.', schema: { type: integer, default: 20 } }
        - $ref: '#/components/parameters/ValueBytes'
      responses:
        '200':
          description: While there is a `next`, older records may match.
          content:
            application/json:
              schema:
                type: object
                required: [events]
                properties:
                  events: { type: array, items: { $ref: '#/components/schemas/Event' } }
                  next: { type: string }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
  /events/record:
    servers: *admin
    get:
      operationId: getEvent
      tags: [admin]
      summary: One record, and its deliveries
      security: [adminToken: []]
      parameters:
        - $ref: '#/components/parameters/Place'
        - $ref: '#/components/parameters/ValueBytes'
      responses:
        '200':
          description: The record.
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Event' }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '410': { $ref: '#/components/responses/NotRetained' }
  /events/value:
    servers: *admin
    get:
      operationId: getEventValue
      tags: [admin]
      summary: The whole value of one record
      security: [adminToken: []]
      parameters:
        - $ref: '#/components/parameters/Place'
      responses:
        '200':
          description: Its bytes.
          content:
            application/octet-stream: {}
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '410': { $ref: '#/components/responses/NotRetained' }
  /replays:
    servers: *admin
    get:
      operationId: listReplays
      tags: [admin]
      summary: The running and recent replays
      security: [adminToken: []]
      responses:
        '200':
          description: Oldest first.
          content:
            application/json:
              schema: { type: object, required: [replays], properties: { replays: { type: array, items: { $ref: '#/components/schemas/Replay' } } } }
        '401': { $ref: '#/components/responses/Unauthorized' }
    post:
      operationId: startReplay
      tags: [admin]
      summary: Send retained records to a sink again
      security: [adminToken: []]
      parameters:
        - { name: sink, in: query, required: true, description: 'The sink.', schema: { type: string } }
        - { name: replay, in: query, description: 'An id for it. A repeated call then starts no second one.', schema: { type: string } }
        - $ref: '#/components/parameters/All'
        - $ref: '#/components/parameters/EventId'
        - $ref: '#/components/parameters/EventTopic'
        - $ref: '#/components/parameters/EventStream'
        - $ref: '#/components/parameters/EventSince'
        - $ref: '#/components/parameters/EventUntil'
        - $ref: '#/components/parameters/EventKey'
        - $ref: '#/components/parameters/EventHeader'
        - $ref: '#/components/parameters/EventFilter'
      responses:
        '200':
          description: It has started.
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Replay' }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '409': { $ref: '#/components/responses/Unavailable' }
        '503': { $ref: '#/components/responses/Unavailable' }
  /replays/cancel:
    servers: *admin
    post:
      operationId: cancelReplay
      tags: [admin]
      summary: End a replay
      security: [adminToken: []]
      parameters:
        - { name: replay, in: query, required: true, description: 'Its id.', schema: { type: string } }
      responses:
        '200':
          description: It has ended.
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Replay' }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
  /replicas:
    servers: *admin
    get:
      operationId: listReplicas
      tags: [admin]
      summary: The replicas of this pipeline
      security: [adminToken: []]
      responses:
        '200':
          description: The ordinals of those that answered, and the names of the others.
          content:
            application/json:
              schema:
                type: object
                required: [replicas, unanswered]
                properties:
                  replicas: { type: array, items: { type: integer } }
                  unanswered: { type: array, items: { type: object, required: [name, error] } }
        '401': { $ref: '#/components/responses/Unauthorized' }
  /replicas/call:
    servers: *admin
    get:
      operationId: readReplica
      tags: [admin]
      summary: Pass a GET to one replica
      security: [adminToken: []]
      parameters:
        - { name: replica, in: query, required: true, description: 'Its ordinal.', schema: { type: integer } }
        - { name: to, in: query, required: true, description: 'A route for records, with its query.', schema: { type: string } }
      responses:
        '200':
          description: What that route answers.
          content:
            '*/*': {}
        '401': { $ref: '#/components/responses/Unauthorized' }
        '502': { $ref: '#/components/responses/Unavailable' }
    post:
      operationId: changeReplica
      tags: [admin]
      summary: Pass a POST to one replica
      security: [adminToken: []]
      parameters:
        - { name: replica, in: query, required: true, description: 'Its ordinal.', schema: { type: integer } }
        - { name: to, in: query, required: true, description: 'A route for records, with its query.', schema: { type: string } }
      responses:
        '200':
          description: What that route answers.
          content:
            '*/*': {}
        '401': { $ref: '#/components/responses/Unauthorized' }
        '502': { $ref: '#/components/responses/Unavailable' }
  /retries:
    servers: *admin
    parameters: &owedFilter
      - { name: sink, in: query, description: A skip needs it., schema: { type: string } }
      - { name: id, in: query, description: The record's own id., schema: { type: array, items: { type: string } } }
      - { name: topic, in: query, description: A glob., schema: { type: string } }
      - { name: olderThan, in: query, description: A duration such as 2h., schema: { type: string } }
    get:
      operationId: listWaitingRecords
      tags: [admin]
      summary: The records that wait for a retry
      security: [adminToken: []]
      parameters:
        - { name: after, in: query, description: The `next` of the last page., schema: { type: string } }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
      responses:
        '200':
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [total, records]
                properties:
                  total: { $ref: '#/components/schemas/Amount' }
                  records:
                    type: array
                    items:
                      type: object
                      description: Also the record, as a dead letter shows it.
                      required: [id, sink, attempts]
                      properties:
                        id: { type: string }
                        sink: { type: string }
                        attempts: { type: integer }
                        failingSince: { type: string, format: date-time }
                        lastError: { type: string }
                        nextAttemptAt: { type: string, format: date-time }
                  next: { type: string }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '503': { $ref: '#/components/responses/Unavailable' }
  /retries/now:
    servers: *admin
    parameters: *owedFilter
    post:
      operationId: retryNow
      tags: [admin]
      summary: Try waiting records at once
      security: [adminToken: []]
      responses:
        '200':
          description: How many match.
          content:
            application/json:
              schema: { type: object, required: [retried], properties: { retried: { type: integer } } }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '503': { $ref: '#/components/responses/Unavailable' }
  /skip:
    servers: *admin
    parameters: *owedFilter
    post:
      operationId: skip
      tags: [admin]
      summary: Make dead letters of records that a sink is owed
      security: [adminToken: []]
      parameters:
        - $ref: '#/components/parameters/All'
        - { name: dryRun, in: query, description: Change nothing., schema: { type: boolean } }
        - { name: until, in: query, description: The `until` of a dry run., schema: { type: integer } }
      responses:
        '200':
          description: What was skipped, or would be.
          content:
            application/json:
              schema:
                type: object
                required: [sink, dryRun, records, waitingRecords, bytes, topics, until]
                properties:
                  sink: { type: string }
                  dryRun: { type: boolean }
                  records: { type: integer }
                  waitingRecords: { type: integer }
                  bytes: { type: integer }
                  topics: { type: array, items: { type: string } }
                  oldestReceivedAt: { type: string, format: date-time }
                  until: { type: integer }
                  outOfRoom: { type: boolean, description: 'It stopped early, because the log is full.' }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '503': { $ref: '#/components/responses/Unavailable' }
  /dead:
    servers: *admin
    parameters: &deadLetterFilter
      - { name: id, in: query, schema: { type: array, items: { type: integer } } }
      - { name: sink, in: query, schema: { type: string } }
      - { name: step, in: query, schema: { type: integer } }
      - { name: source, in: query, schema: { type: string } }
      - { name: topic, in: query, schema: { type: string } }
      - { name: record, in: query, description: The record's own id., schema: { type: array, items: { type: string } } }
    get:
      operationId: listDeadLetters
      tags: [admin]
      summary: The dead letters that no sink has taken
      security: [adminToken: []]
      parameters:
        - { name: after, in: query, description: The `next` of the last page., schema: { type: integer } }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
      responses:
        '200':
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [total, letters]
                properties:
                  total: { $ref: '#/components/schemas/Amount' }
                  letters: { type: array, items: { $ref: '#/components/schemas/DeadLetter' } }
                  next: { type: integer }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '503': { $ref: '#/components/responses/Unavailable' }
  /dead/replay:
    servers: *admin
    parameters: *deadLetterFilter
    post:
      operationId: replayDeadLetters
      tags: [admin]
      summary: Send dead letters again to the sink or step that refused them
      security: [adminToken: []]
      parameters: [$ref: '#/components/parameters/All']
      responses:
        '200':
          description: How many were sent again.
          content:
            application/json:
              schema:
                type: object
                required: [replayed, skipped]
                properties: { replayed: { type: integer }, skipped: { type: integer }, skippedReason: { type: string } }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '503': { $ref: '#/components/responses/Unavailable' }
  /dead/discard:
    servers: *admin
    parameters: *deadLetterFilter
    post:
      operationId: discardDeadLetters
      tags: [admin]
      summary: Let dead letters go
      security: [adminToken: []]
      parameters: [$ref: '#/components/parameters/All']
      responses:
        '200':
          description: How many were let go.
          content:
            application/json:
              schema: { type: object, required: [discarded], properties: { discarded: { type: integer } } }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '503': { $ref: '#/components/responses/Unavailable' }

components:
  securitySchemes:
    sourceToken: { type: http, scheme: bearer, description: "One of the source's `tokens`, if it has any." }
    basicToken: { type: http, scheme: basic, description: 'The same, as the password, with any user name.' }
    queryToken: { type: apiKey, in: query, name: access_token, description: 'The same, for EventSource. Reads only.' }
    adminToken: { type: http, scheme: bearer }

  parameters:
    Topic:
      name: topic
      in: path
      required: true
      schema: { type: string, pattern: '^[A-Za-z0-9_][A-Za-z0-9._-]{0,248}$' }
    StreamClosed: { name: Stream-Closed, in: header, description: Close the stream for good., schema: { type: boolean } }
    EventId: { name: id, in: query, description: 'A record''s id, or its sender''s.', schema: { type: array, items: { type: string } } }
    EventTopic: { name: topic, in: query, description: 'A glob.', schema: { type: string } }
    EventStream: { name: stream, in: query, description: 'A glob.', schema: { type: string } }
    EventSince: { name: since, in: query, description: 'A duration before now, or a time.', schema: { type: string } }
    EventUntil: { name: until, in: query, description: 'A duration before now, or a time.', schema: { type: string } }
    EventKey: { name: key, in: query, description: 'The whole key.', schema: { type: string } }
    EventHeader: { name: header, in: query, description: '`name` or `name=value`.', schema: { type: array, items: { type: string } } }
    EventFilter: { name: filter, in: query, description: 'A CEL expression.', schema: { type: string } }
    Place: { name: place, in: query, required: true, description: 'The `place` that a search gave.', schema: { type: string } }
    ValueBytes: { name: valueBytes, in: query, description: 'How much of each value to give, up to 65536.', schema: { type: integer, default: 1024 } }
    All: { name: all, in: query, description: Needed when there is no filter., schema: { type: boolean } }

  requestBodies:
    Export:
      description: The signal's export request.
      required: true
      content: { application/x-protobuf: {}, application/json: {} }

  responses:
    BadRequest:
      description: Bad input. `detail` names the cause.
      content: &problem
        application/problem+json:
          schema: { $ref: '#/components/schemas/Problem' }
    Unauthorized:
      description: No token, or an unknown one.
      headers:
        WWW-Authenticate: { required: true, schema: { type: string } }
      content: *problem
    Forbidden: { description: "The token lacks the scope, or the page's origin is not allowed.", content: *problem }
    NoStream: { description: There is no such stream., content: *problem }
    NotRetained: { description: No record is retained at that place., content: *problem }
    TooSlow: { description: The request did not arrive within the source's readTimeout., content: *problem }
    Conflict: { description: "It does not fit the stream's type, settings, sequence or closed state.", content: *problem }
    Gone: { description: 'The stream was deleted, or the offset is no longer retained.', content: *problem }
    TooLarge: { description: The body or a record is over its limit., content: *problem }
    Unsupported: { description: The charset or the Content-Encoding is not supported., content: *problem }
    Unavailable: { description: '`detail` says what is wrong.', content: *problem }
    TryAgain:
      description: Not taken for now. Send it again after Retry-After.
      headers:
        Retry-After: { schema: { type: string, description: Seconds. } }
      content: *problem
    AtOffset:
      description: Where the stream ends.
      headers:
        Stream-Next-Offset: { required: true, schema: { type: string } }
        Stream-Closed: { schema: { const: 'true' } }
    ExportRefused:
      description: A google.rpc.Status, in the request's encoding. Retry 429 and 503.
      content:
        application/x-protobuf: {}
        application/json:
          schema:
            type: object
            required: [code, message]
            properties: { code: { type: integer }, message: { type: string } }
    Status:
      description: The replica's state.
      content:
        application/json:
          schema: { $ref: '#/components/schemas/Status' }

  schemas:
    Event:
      type: object
      description: events.md lists its other fields.
      required: [id, replica, place, receivedAt, headers, contentType, bytes, value, encoding, truncated, deliveries]
      properties:
        id: { type: string }
        place: { type: string }
        value: { type: [string, 'null'] }
        encoding: { enum: [utf8, base64] }
        deliveries:
          type: array
          items:
            type: object
            required: [sink, state]
            properties: { sink: { type: string }, state: { enum: [delivered, owed, waiting, dead] } }
    Replay:
      type: object
      required: [id, replica, sink, filter, startedAt, state, replayed, progress]
      properties:
        id: { type: string }
        state: { enum: [running, done, cancelled, failed] }
        replayed: { type: integer }
        progress: { type: number, minimum: 0, maximum: 1 }
        detail: { type: string, description: 'What it waits for, or why it failed.' }
        overtaken: { type: boolean, description: Retention removed records before it reached them. }
    Problem:
      type: object
      required: [status, detail]
      properties:
        title: { type: string }
        status: { type: integer }
        detail: { type: string }
        line: { type: integer, minimum: 1, description: The line of the body at fault. }
    Amount:
      type: object
      required: [records, bytes]
      properties: { records: { type: integer }, bytes: { type: integer } }
    DeadLetter:
      type: object
      required: [id, at, receivedAt, reason, contentType, bytes, value, encoding, truncated]
      properties:
        id: { type: integer }
        at: { type: string }
        receivedAt: { type: string }
        reason: { type: string }
        sink: { type: string }
        step: { type: integer }
        source: { type: string }
        recordId: { type: string, description: The id under which a sink was offered the record. }
        topic: { type: string }
        stream: { type: string }
        key: { type: string }
        contentType: { type: string }
        bytes: { type: integer }
        value: { type: [string, 'null'], description: The start of the value. Null is a tombstone. }
        encoding: { enum: [utf8, base64] }
        truncated: { type: boolean }
    Status:
      type: object
      description: The main fields. There are more.
      required: [pipeline, replica, version, scalingPressure, gate, pressure, phase, log, sources, sinks, deadLetters, debtors]
      properties:
        pipeline: { type: string }
        replica: { type: integer }
        version: { type: string }
        scalingPressure: { type: number, minimum: 0, description: 100 is saturated. }
        gate: { enum: [open, held] }
        pressure:
          type: object
          required: [value, cause]
          properties: { value: { type: number }, cause: { type: string } }
        phase: { enum: [serving, unready, draining, drained] }
        log:
          type: object
          required: [backlogBytes, roomBytes]
          properties: { backlogBytes: { type: number }, roomBytes: { type: number }, error: { type: string } }
        sources:
          type: array
          items:
            type: object
            required: [name, kind, acceptedRecords]
            properties: { name: { type: string }, kind: { type: string }, acceptedRecords: { type: integer } }
        sinks:
          type: array
          items:
            type: object
            required: [name, kind, lagRecords]
            properties:
              name: { type: string }
              kind: { type: string }
              state: { enum: [ok, throttled, down, suspect] }
              lagRecords: { type: integer, description: 'What it is owed, with its retry queue.' }
              waitingRecords: { type: integer, description: What is in its retry queue. }
              oldestOwedSeconds: { type: number }
        bucket:
          type: object
          description: Only with `log.bucket`.
          properties: { lagBytes: { type: number }, lagSeconds: { type: number }, error: { type: string } }
        deadLetters: { $ref: '#/components/schemas/Amount' }
        debtors:
          type: array
          items:
            type: object
            required: [producer, bytes]
            properties: { producer: { type: string }, bytes: { type: number } }
