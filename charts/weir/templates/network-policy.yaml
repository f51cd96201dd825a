{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "weir.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "weir.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 9090 }]
      from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ .Values.networkPolicy.kedaNamespace | quote }} }
    - ports: [{ port: 8080 }]
      from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ .Values.networkPolicy.monitoringNamespace | quote }} }
        - podSelector:
            matchLabels: { app.kubernetes.io/name: weir, app.kubernetes.io/component: test }
{{- if (.Values.activator).enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "weir.activatorName" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.activatorLabels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "weir.activatorSelector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    # The ports that stand in for the sources of sleeping pipelines.
    - ports: [{ protocol: TCP, port: 10000, endPort: 29999 }]
    - ports: [{ port: 8080 }]
      from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ .Values.networkPolicy.monitoringNamespace | quote }} }
        - podSelector:
            matchLabels: {{- include "weir.selector" . | nindent 14 }}
{{- end }}
{{- range .Values.networkPolicy.pipelineNamespaces }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "weir.globalName" $ }}-pipelines
  namespace: {{ . | quote }}
  labels: {{- include "weir.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchExpressions: [{ key: weir.dev/pipeline, operator: Exists }]
  policyTypes: [Ingress]
  ingress:
    # Every port but the admin port: the sources, and an application's own.
    - ports:
        - { protocol: TCP, port: 1, endPort: 9463 }
        - { protocol: TCP, port: 9465, endPort: 65535 }
        - { protocol: UDP }
    - ports: [{ port: 9464 }]
      from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }} }
          podSelector:
            matchLabels: {{- include "weir.selector" $ | nindent 14 }}
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }} }
          podSelector:
            matchLabels: {{- include "weir.activatorSelector" $ | nindent 14 }}
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Values.networkPolicy.monitoringNamespace | quote }} }
        # Replicas merge each other's tails.
        - podSelector:
            matchExpressions: [{ key: weir.dev/pipeline, operator: Exists }]
{{- end }}
{{- end }}
