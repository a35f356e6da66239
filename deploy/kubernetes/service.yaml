apiVersion: v1
kind: Service
metadata:
  name: nonfirm
  labels:
    app.kubernetes.io/name: nonfirm
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # the status page and the metrics matter most when the daemon is not ready
  selector:
    app.kubernetes.io/name: nonfirm
  ports:
    - name: http
      port: 9464
      targetPort: http
