# An application with Weir beside it. The application posts to localhost and needs no retry queue of its own:
# Weir is ready before it starts, listens until it has stopped, and delivers what it sent last.
#
#   kubectl apply -f examples/application-sidecar.yaml
#   kubectl logs shop-0 -c weir --follow
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: shop
spec:
  replicas: 2
  sources:
    - name: local
      http: { port: 4437, routes: [ingest] }
  sinks:
    - name: console
      stdout: {}
  log: { size: 1Gi }
  template:
    metadata:
      labels: { app: shop }
    spec:
      containers:
        - name: shop
          image: node:24-slim
          command: [node, --input-type=module, --eval]
          args:
            - |
              const record = (event) => fetch('http://localhost:4437/v1/ingest/shop', {
                method: 'POST',
                headers: { 'content-type': 'application/json' },
                body: JSON.stringify({ event, at: new Date() }),
              });
              await record('opened');
              const sales = setInterval(() => record('sale'), 1000);
              process.on('SIGTERM', () => { clearInterval(sales); record('closed'); });
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
