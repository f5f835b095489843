{{- if .Values.serviceMonitor.enabled }}
{{- /* A Service of its own, so that a LoadBalancer or an Ingress never carries the management port. */}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "postern.fullname" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "postern.labels" . | nindent 4 }}
    postern-metrics: {{ include "postern.fullname" . | quote }}
spec:
  clusterIP: None
  selector: {{- include "postern.podLabels" . | nindent 4 }}
  ports:
    - name: metrics
      port: {{ int .Values.ports.management }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "postern.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge dict (.Values.serviceMonitor.labels | default dict) (include "postern.labels" . | fromYaml) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      postern-metrics: {{ include "postern.fullname" . | quote }}
  endpoints:
    - port: metrics
      path: /metrics
      interval: {{ quote .Values.serviceMonitor.interval }}
{{- end }}
