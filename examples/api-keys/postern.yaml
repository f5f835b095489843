# API keys. Try it: npm start -- --config examples/api-keys/postern.yaml
#                   curl -H 'X-Api-Key: example-key-do-not-use' http://localhost:8080/reports
filters:
  formLogin: false
  httpBasic: false
  custom:
    - name: api-key
      module: ./api-keys.mjs
      headers: [X-Api-Key] # The app does not get the key.
      options:
        keys:
          # A new key: openssl rand -hex 32. Its digest: printf %s "$KEY" | sha256sum
          - name: reporting
            sha256: 239d610c3cb3891b136e406ed6352e180f4764d2aa4e6b7753b18985d93b1636
            roles: [READER]

rules:
  - { path: "/reports/**", method: GET, access: "hasRole('READER')" }
