{{- define "postern.name" -}}
{{- .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* Short enough for the suffix -metrics. */}}
{{- define "postern.fullname" -}}
{{- $name := include "postern.name" . -}}
{{- $joined := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) -}}
{{- .Values.fullnameOverride | default $joined | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{/* What the NetworkPolicy and the Services select by. It is the chart's own key, so it fits among any chart's labels. */}}
{{- define "postern.podLabels" -}}
postern-sidecar: {{ include "postern.fullname" . | quote }}
{{- end -}}

{{- define "postern.appLabels" -}}
app.kubernetes.io/name: {{ include "postern.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "postern.labels" -}}
{{ include "postern.appLabels" . }}
app.kubernetes.io/managed-by: {{ .Release.Service | quote }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 | quote }}
{{- end -}}

{{- define "postern.metadata" -}}
name: {{ include "postern.fullname" . | quote }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "postern.labels" . | nindent 2 }}
{{- end -}}

{{/* The entries of a dict that are not empty, as YAML. */}}
{{- define "postern.optional" -}}
{{- $set := dict -}}
{{- range $key, $value := . }}{{ if $value }}{{ $_ := set $set $key $value }}{{ end }}{{ end -}}
{{- if $set }}{{ toYaml $set }}{{ end -}}
{{- end -}}
