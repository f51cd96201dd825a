# Archives each event in a bucket, exactly once, by topic and hour. Make the bucket "lake" first.
#
#   KEY_ID=weir KEY=secret weir run examples/s3.yaml
#   echo '{"id":1,"total":19.99}' | weir send orders
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: s3
spec:
  sources:
    - name: web
      http:
        port: 4437
        routes: [ingest]
  sinks:
    - name: lake
      s3:
        url: s3://lake/events
        endpoint: http://127.0.0.1:9000 # leave it out for Amazon's S3
        accessKeyId: { env: KEY_ID }
        secretAccessKey: { env: KEY }
        batchWait: 2s # the default, 5m, makes fewer and larger objects
