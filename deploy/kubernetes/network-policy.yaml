# The HTTP port has no login. Only the namespace `monitoring` may reach it; add that of your authenticating proxy.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nonfirm
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: nonfirm
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: http
