# Lands each event in a ClickHouse table, exactly once. Weir makes the table.
#
#   PASSWORD=secret weir run examples/clickhouse.yaml
#   echo '{"id":1,"total":19.99}' | weir send orders
#   clickhouse client --password secret --query "SELECT topic, value FROM events"
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: clickhouse
spec:
  sources:
    - name: web
      http:
        port: 4437
        routes: [ingest]
  sinks:
    - name: analytics
      clickhouse:
        url: http://127.0.0.1:8123
        username: default
        password: { env: PASSWORD }
        table: events
