{{- if .Values.httpRoute.enabled }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "postern.metadata" . | nindent 2 }}
  {{- include "postern.optional" (pick .Values.httpRoute "annotations") | nindent 2 }}
spec:
  {{- include "postern.optional" (pick .Values.httpRoute "parentRefs" "hostnames") | nindent 2 }}
  rules:
    - matches:
        - path:
            type: PathPrefix
            value: {{ quote .Values.httpRoute.path }}
      backendRefs:
        - name: {{ include "postern.fullname" . | quote }}
          port: {{ int .Values.service.port }}
{{- end }}
