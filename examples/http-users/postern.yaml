# Users from an HTTP service. Try it: node examples/http-users/service.mjs &
#                                     npm start -- --config examples/http-users/postern.yaml
# Then sign in as carol, with the password "example".
userSources:
  - module:
      path: ./http-users.mjs
      cacheFor: 30s
      options:
        url: ${USER_SERVICE:-http://127.0.0.1:4000}
