{{- if (.Values.activator).enabled }}
{{- $kind := ternary "Role" "ClusterRole" (ne .Values.watchNamespace "") }}
{{- $name := include "weir.activatorName" . }}
{{- $globalName := printf "%s-%s" $name .Release.Namespace }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.activatorLabels" . | nindent 4 }}
spec:
  replicas: {{ .Values.activator.replicas }}
  selector:
    matchLabels: {{- include "weir.activatorSelector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "weir.activatorLabels" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations: {{- toYaml .Values.podAnnotations | nindent 8 }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "weir.pullSecrets" . | nindent 6 }}
      {{- include "weir.placement" (list . (include "weir.activatorSelector" .)) | nindent 6 }}
      terminationGracePeriodSeconds: 35
      containers:
        - name: activator
          image: {{ include "weir.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - activator
            - --bind=any
            - --connections={{ int .Values.activator.connections }}
            - --pipeline-connections={{ int .Values.activator.pipelineConnections }}
            - --hold-seconds={{ int .Values.activator.holdSeconds }}
            {{- with .Values.watchNamespace }}
            - --watch-namespace={{ . }}
            {{- end }}
          ports:
            - { name: admin, containerPort: 8080 }
          # Connections keep arriving until the operator has taken this pod out of the pipelines' Services.
          lifecycle:
            preStop:
              sleep: { seconds: 5 }
          resources: {{- toYaml .Values.activator.resources | nindent 12 }}
          {{- include "weir.container" . | nindent 10 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.activatorLabels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "weir.activatorSelector" . | nindent 6 }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.activatorLabels" . | nindent 4 }}
---
# It takes connections from outside, so it may read addresses and nothing else.
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $globalName }}
  {{- with .Values.watchNamespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels: {{- include "weir.activatorLabels" . | nindent 4 }}
rules:
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $globalName }}
  {{- with .Values.watchNamespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels: {{- include "weir.activatorLabels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $globalName }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
