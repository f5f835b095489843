{{- if not .Values.sidecarOnly }}
{{- $scheme := empty ((.Values.config).server).tls | ternary "http" "https" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "postern.metadata" . | nindent 2 }}
  {{- include "postern.optional" (pick .Values.service "annotations") | nindent 2 }}
spec:
  {{- include "postern.optional" (pick .Values.service "type" "externalTrafficPolicy") | nindent 2 }}
  selector: {{- include "postern.podLabels" . | nindent 4 }}
  ports:
    - name: {{ $scheme }}
      port: {{ int .Values.service.port }}
      targetPort: {{ int .Values.ports.http }}
{{- end }}
