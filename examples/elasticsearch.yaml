# Indexes each event in Elasticsearch or OpenSearch, exactly once, with an index for each day.
#
#   weir run examples/elasticsearch.yaml
#   echo '{"id":1,"total":19.99}' | weir send orders
#   curl 'http://127.0.0.1:9200/events-*/_search?q=id:1'
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: elasticsearch
spec:
  sources:
    - name: web
      http:
        port: 4437
        routes: [ingest]
  sinks:
    - name: search
      elasticsearch:
        url: http://127.0.0.1:9200
        index: events-{date}
        addTimestamp: true
