# Takes syslog, parses each line, drops debug lines, removes passwords, and sends the rest to a log store
# that speaks OTLP. While the store is down, the lines wait on disk.
#
#   weir run examples/ship-logs.yaml
#   logger --tcp --server 127.0.0.1 --port 5514 --tag shop 'level=info msg="signed in" user=ada password=hunter2'
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: logs
spec:
  sources:
    - name: hosts
      syslog: { port: 5514 }
  steps:
    # A line that starts like `key=value` is logfmt: its pairs become fields, and `msg` the message.
    - map: >-
        value.message.matches("^\\w+=")
          ? cel.bind(pairs, parseLogfmt(value.message),
              value.merge(pairs.without(["msg"])).merge({"message": pairs.?msg.orValue("")}))
          : value
    - drop: value.?level.orValue(value.?severity.orValue("")) == "debug"
    - map: value.without(["password"])
  sinks:
    - name: store
      otlp:
        endpoint: http://127.0.0.1:9428/insert/opentelemetry # VictoriaLogs; for a Collector, http://<host>:4318
        wrapAsLogs: true
  log:
    size: 1Gi
