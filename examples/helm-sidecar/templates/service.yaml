apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
spec:
  selector:
    app: {{ .Release.Name }}
  ports:
    - name: http
      port: 80
      # Postern's port, in place of the app's.
      targetPort: {{ .Values.postern.ports.http }}
