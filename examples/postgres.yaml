# Lands each event in a PostgreSQL table, exactly once. Weir makes the table.
#
#   PASSWORD=secret weir run examples/postgres.yaml
#   echo '{"id":1,"total":19.99}' | weir send orders
#   psql -h 127.0.0.1 -U weir postgres -c "SELECT topic, value->>'total' FROM events"
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: postgres
spec:
  sources:
    - name: web
      http:
        port: 4437
        routes: [ingest]
  sinks:
    - name: database
      postgres:
        url: postgres://weir@127.0.0.1:5432/postgres
        password: { env: PASSWORD }
        table: events
