{{- define "weir.name" -}}
{{ printf "%s-operator" (.Release.Name | trunc 45 | trimSuffix "-") }}
{{- end }}

{{/* Cluster-wide objects and those in other namespaces carry the release's namespace too. */}}
{{- define "weir.globalName" -}}
{{ include "weir.name" . }}-{{ .Release.Namespace }}
{{- end }}

{{- define "weir.image" -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion -}}
{{- /* A number in a values file is a float, which prints with an exponent from seven digits on. */ -}}
{{ .Values.image.repository }}:{{ kindIs "float64" $tag | ternary (int64 $tag) $tag }}
{{- end }}

{{- define "weir.selector" -}}
app.kubernetes.io/name: weir
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: operator
{{- end }}

{{- define "weir.labels" -}}
{{ include "weir.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "weir.securityContext" -}}
runAsNonRoot: true
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: { drop: [ALL] }
seccompProfile: { type: RuntimeDefault }
{{- end }}

{{- define "weir.pullSecrets" -}}
imagePullSecrets:
  {{- range .Values.image.pullSecrets }}
  - name: {{ . | quote }}
  {{- else }} []
  {{- end }}
{{- end }}

{{- define "weir.activatorName" -}}
{{ printf "%s-activator" (.Release.Name | trunc 45 | trimSuffix "-") }}
{{- end }}

{{- define "weir.activatorSelector" -}}
{{ include "weir.selector" . | replace "component: operator" "component: activator" }}
{{- end }}

{{- define "weir.activatorLabels" -}}
{{ include "weir.labels" . | replace "component: operator" "component: activator" }}
{{- end }}

{{/* Takes a list: the root, and the labels of the pods to spread over nodes. */}}
{{- define "weir.placement" -}}
{{- $values := (first .).Values -}}
priorityClassName: {{ $values.priorityClassName | quote }}
nodeSelector: {{- toYaml $values.nodeSelector | nindent 2 }}
tolerations: {{- toYaml $values.tolerations | nindent 2 }}
affinity:
  {{- if $values.affinity }}
  {{- toYaml $values.affinity | nindent 2 }}
  {{- else }}
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels: {{- last . | nindent 14 }}
  {{- end }}
{{- end }}

{{/* What the operator's container and the activator's have in common. */}}
{{- define "weir.container" -}}
env:
  - { name: WEIR_LOG_LEVEL, value: {{ .Values.logLevel }} }
  # Left alone, V8 lets its young generation grow by about 100 MiB.
  - { name: NODE_OPTIONS, value: --max-semi-space-size=4 }
startupProbe:
  httpGet: { path: /healthz, port: admin }
  periodSeconds: 1
  timeoutSeconds: 5
  failureThreshold: 180
livenessProbe:
  httpGet: { path: /healthz, port: admin }
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: { path: /readyz, port: admin }
  periodSeconds: 3
  timeoutSeconds: 5
terminationMessagePolicy: FallbackToLogsOnError
securityContext: {{- include "weir.securityContext" . | nindent 2 }}
{{- end }}
