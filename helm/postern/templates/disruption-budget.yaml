{{- if .Values.podDisruptionBudget.enabled }}
{{- $budget := .Values.podDisruptionBudget }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "postern.metadata" . | nindent 2 }}
spec:
  {{- pick $budget (hasKey $budget "minAvailable" | ternary "minAvailable" "maxUnavailable") | toYaml | nindent 2 }}
  selector:
    matchLabels: {{- include "postern.podLabels" . | nindent 6 }}
{{- end }}
