# Takes GitHub's webhooks, answers at once, and passes each to your application when it can take it.
# Port 4438 is safe to expose: it stores only what GitHub has signed, and gives nothing back.
# Keep the admin port, 9464, private, and put TLS in front or set `tls`.
#
#   export GITHUB_SECRET=$(openssl rand -hex 32)          # also goes in the webhook's settings
#   export APP_SECRET=whsec_$(openssl rand -base64 32)    # also goes to your application
#   weir run examples/webhook-buffer.yaml
#
# Give GitHub this URL: https://<host>/github
# In a cluster, take each secret from `secretKeyRef: { name: webhooks, key: ... }` in place of `env`.
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: webhooks
spec:
  sources:
    - name: hooks
      webhook:
        port: 4438
        endpoints:
          - name: github
            provider: github # or stripe, standard, slack, shopify, twilio, gitlab, meta, hmac, token
            secrets: [{ env: GITHUB_SECRET }]
  sinks:
    - name: application
      http:
        url: http://127.0.0.1:8080/webhooks # in a cluster, your application's Service
        format: single
        concurrency: 4
        # Each attempt is signed afresh. Verify it with any Standard Webhooks library.
        sign: { scheme: standard, secrets: [{ env: APP_SECRET }] }
  log:
    size: 1Gi
