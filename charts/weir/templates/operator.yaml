apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "weir.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "weir.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "weir.labels" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations: {{- toYaml .Values.podAnnotations | nindent 8 }}
    spec:
      serviceAccountName: {{ include "weir.name" . }}
      {{- include "weir.pullSecrets" . | nindent 6 }}
      {{- include "weir.placement" (list . (include "weir.selector" .)) | nindent 6 }}
      containers:
        - name: operator
          image: {{ include "weir.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --name={{ include "weir.name" . }}
            - --namespace={{ .Release.Namespace }}
            - --bind=any
            - --image={{ include "weir.image" . }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
            - --cluster-domain={{ .Values.clusterDomain }}
            - --scaler-address={{ include "weir.name" . }}.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}:9090
            - --activator-selector=app.kubernetes.io/name=weir,app.kubernetes.io/instance={{ .Release.Name }},app.kubernetes.io/component=activator
            {{- if .Values.platformUserIds }}
            - --platform-user-ids
            {{- end }}
            {{- range .Values.image.pullSecrets }}
            - --image-pull-secret={{ . }}
            {{- end }}
            {{- with .Values.watchNamespace }}
            - --watch-namespace={{ . }}
            {{- end }}
          ports:
            - { name: admin, containerPort: 8080 }
            - { name: scaler, containerPort: 9090 }
          resources: {{- toYaml .Values.resources | nindent 12 }}
          {{- include "weir.container" . | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "weir.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  selector: {{- include "weir.selector" . | nindent 4 }}
  ports:
    - { name: scaler, port: 9090, targetPort: scaler }
    - { name: admin, port: 8080, targetPort: admin }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "weir.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "weir.selector" . | nindent 6 }}
