{{- if .Values.autoscaling.enabled }}
{{- $scaling := .Values.autoscaling }}
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{- include "postern.metadata" . | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: {{ include "postern.fullname" . | quote }}
  {{- include "postern.optional" (pick $scaling "minReplicas" "maxReplicas" "behavior" "metrics") | nindent 2 }}
  {{- if not $scaling.metrics }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: {{ int $scaling.targetCPUUtilizationPercentage }}
  {{- end }}
{{- end }}
