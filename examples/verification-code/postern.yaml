# A verification code on the login form. Try it: npm start -- --config examples/verification-code/postern.yaml
# The user is "user", and the log has the password.
filters:
  # Only the form: HTTP Basic would be a way to try passwords without a code.
  formLogin:
    page: { template: login.html }
  custom:
    - module: ./verification-code.mjs
      before: formLogin
      options: { digits: 5 }
