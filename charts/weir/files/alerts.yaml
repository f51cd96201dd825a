# docs/operations/monitoring.md has a runbook for each alert. The labels are those that the chart's PodMonitors give.
groups:
  - name: weir
    rules:
      - alert: WeirSinkDown
        expr: min by (namespace, pipeline, sink) (weir_sink_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Sink {{ $labels.sink }} of {{ $labels.namespace }}/{{ $labels.pipeline }} takes nothing."
          runbook: docs/operations/monitoring.md#weirsinkdown
      - alert: WeirRecordOverdue
        expr: max by (namespace, pipeline, sink) (weir_sink_oldest_owed_seconds) > 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Sink {{ $labels.sink }} of {{ $labels.namespace }}/{{ $labels.pipeline }} has been owed a record for over an hour."
          runbook: docs/operations/monitoring.md#weirrecordoverdue
      - alert: WeirSourceDown
        expr: min by (namespace, pipeline, source) (weir_source_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Source {{ $labels.source }} of {{ $labels.namespace }}/{{ $labels.pipeline }} is failing."
          runbook: docs/operations/monitoring.md#weirsourcedown
      - alert: WeirBacklogHigh
        expr: max by (namespace, pipeline) (weir_log_backlog_bytes / weir_log_room_bytes) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A log of {{ $labels.namespace }}/{{ $labels.pipeline }} is more than half full of undelivered records."
          runbook: docs/operations/monitoring.md#weirbackloghigh
      - alert: WeirGateHeld
        expr: max by (namespace, pipeline) (avg_over_time(weir_gate_held[5m])) > 0.5
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pipeline }} has been refusing events for most of five minutes."
          runbook: docs/operations/monitoring.md#weirgateheld
      - alert: WeirLogUnwritable
        expr: min by (namespace, pipeline) (weir_log_writable) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A replica of {{ $labels.namespace }}/{{ $labels.pipeline }} cannot write its log."
          runbook: docs/operations/monitoring.md#weirlogunwritable
      - alert: WeirLogDamaged
        expr: max by (namespace, pipeline) (weir_log_damaged_bytes_total) > 0
        labels: { severity: critical }
        annotations:
          summary: "A replica of {{ $labels.namespace }}/{{ $labels.pipeline }} has set damaged records aside."
          runbook: docs/operations/monitoring.md#weirlogdamaged
      - alert: WeirDeadLettersHeld
        expr: sum by (namespace, pipeline) (weir_dead_letters_held) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pipeline }} holds dead letters that no sink takes."
          runbook: docs/operations/monitoring.md#weirdeadlettersheld
      - alert: WeirBucketBehind
        expr: max by (namespace, pipeline) (weir_bucket_lag_seconds) > 30 or min by (namespace, pipeline) (weir_bucket_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pipeline }} cannot keep its log in the bucket."
          runbook: docs/operations/monitoring.md#weirbucketbehind
      - alert: WeirUnownedLog
        expr: max by (namespace, pipeline, log) (weir_bucket_log_backlog_records{state!="owned"}) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Log {{ $labels.log }} of {{ $labels.namespace }}/{{ $labels.pipeline }} has lost its replica, and still has undelivered records."
          runbook: docs/operations/monitoring.md#weirunownedlog
      - alert: WeirConfigRejected
        expr: max by (namespace, pipeline) (weir_config_error) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pipeline }} could not apply its latest edit."
          runbook: docs/operations/monitoring.md#weirconfigrejected
      - alert: WeirPipelineNotReady
        expr: max by (pipeline_namespace, pipeline) (weir_pipeline_condition{condition="Ready"}) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pipeline_namespace }}/{{ $labels.pipeline }} is not ready."
          runbook: docs/operations/monitoring.md#weirpipelinenotready
      - alert: WeirDrainStuck
        expr: max by (pipeline_namespace, pipeline) (weir_pipeline_condition{condition="Draining"}) == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "A replica of {{ $labels.pipeline_namespace }}/{{ $labels.pipeline }} has been leaving for half an hour."
          runbook: docs/operations/monitoring.md#weirdrainstuck
      - alert: WeirScalingLimitedBySink
        expr: max by (pipeline_namespace, pipeline) (weir_pipeline_condition{reason="SinkLimited"}) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pipeline_namespace }}/{{ $labels.pipeline }} needs more than its sink takes, and more replicas do not help."
          runbook: docs/operations/monitoring.md#weirscalinglimitedbysink
      - alert: WeirOperatorLeaderless
        expr: absent(weir_operator_leader == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No replica of the Weir operator leads."
          runbook: docs/operations/monitoring.md#weiroperatorleaderless
