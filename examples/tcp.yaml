# Takes lines over TCP and prints them. Lines are not acknowledged: see docs/reference/tcp.md.
#
#   weir run examples/tcp.yaml
#   echo 'disk nearly full' > /dev/tcp/127.0.0.1/5170      (in bash)
apiVersion: weir.dev/v1alpha1
kind: StreamPipeline
metadata:
  name: tcp
spec:
  sources:
    - name: lines
      topic: syslog
      tcp: { port: 5170, framing: lines }
  sinks:
    - name: console
      stdout: {}
