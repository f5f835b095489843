upstream: http://app:80

# With no users, there is one, "user", whose password is in the log. To add your own, make a hash with
#   docker compose run --rm postern hash
# and save it here. The change applies at once.
#
# users:
#   - name: alice
#     password: "{bcrypt}..."
#     roles: [ADMIN]

rules:
  - { path: "/admin/**", access: "hasRole('ADMIN')" }
  - { access: authenticated }
