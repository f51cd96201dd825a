# Stands between applications and an OpenTelemetry backend, and holds their logs, traces and metrics
# on disk while the backend is slow or down.
#
# Point an SDK or a Collector at it: OTEL_EXPORTER_OTLP_ENDPOINT=http://<host>:4318, or 4317 for gRPC.
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: otlp-gateway
spec:
  sources:
    - name: otlp-http
      http: { port: 4318, routes: [otlp] }
    - name: otlp-grpc
      grpc: { port: 4317 }
  sinks:
    - name: backend
      otlp:
        endpoint: http://127.0.0.1:14318 # your backend or Collector
        compression: gzip
  log:
    size: 2Gi
    retention: 1h
