# helm dependency build examples/helm-sidecar
# helm install shop examples/helm-sidecar --set image=... --set postern.image.repository=...
image: registry.example.com/shop:1.4
replicaCount: 1

postern:
  sidecarOnly: true
  image:
    repository: registry.example.com/postern
  app:
    port: 3000
  # With no users, Postern makes one and prints its password in the log.
  config:
    rules:
      - { path: [/, "/products/**"], access: permitAll }
      - { access: authenticated }
