# One image serves the operator and the pipelines' pods. None is published: build and push your own.
image:
  repository: weir
  # Default: the chart's appVersion. A new tag rolls every pipeline, one pod at a time.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets, which must exist here and in each namespace that has a pipeline.
  pullSecrets: []

# One replica leads; all answer KEDA.
replicas: 2
# Serve only this namespace, with a Role in place of a ClusterRole. Default: all namespaces.
watchNamespace: ""
clusterDomain: cluster.local
logLevel: info
# Give the pipelines' pods no user or group id, for a platform that assigns its own, as OpenShift does.
platformUserIds: false

# Holds the connections of sleeping pipelines. Without it, a pipeline that listens on a port stays awake.
activator:
  enabled: true
  replicas: 2
  # For each replica. Raise the memory limit by 200 KB for each further connection.
  connections: 1024
  pipelineConnections: 512
  holdSeconds: 120
  resources:
    requests: { cpu: 10m, memory: 160Mi }
    limits: { memory: 384Mi }

crd:
  # Turn off for a second release in one cluster.
  install: true

resources:
  requests: { cpu: 50m, memory: 192Mi }
  limits: { memory: 384Mi }
# These apply to the operator's pods and the activator's.
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
# Default: spread the replicas over nodes where that is possible.
affinity: {}
priorityClassName: ""

networkPolicy:
  enabled: false
  # KEDA's namespace may call the external scaler.
  kedaNamespace: keda
  # This namespace may reach the metrics of the operator and the pipelines.
  monitoringNamespace: monitoring
  # In these namespaces, only the operator, monitoring and other Weir pods reach a pipeline's admin port.
  pipelineNamespaces: []

# These two need the Prometheus Operator.
podMonitor:
  enabled: false
  interval: 30s
  labels: {}
alerts:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: { grafana_dashboard: "1" }
