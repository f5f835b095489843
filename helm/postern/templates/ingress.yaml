{{- if .Values.ingress.enabled }}
{{- $ingress := .Values.ingress }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "postern.metadata" . | nindent 2 }}
  {{- include "postern.optional" (pick $ingress "annotations") | nindent 2 }}
spec:
  {{- include "postern.optional" (dict "ingressClassName" $ingress.className "tls" $ingress.tls) | nindent 2 }}
  rules:
    {{- range $ingress.hosts }}
    - host: {{ quote . }}
      http:
        paths:
          - path: {{ quote $ingress.path }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "postern.fullname" $ | quote }}
                port:
                  number: {{ int $.Values.service.port }}
    {{- end }}
{{- end }}
