apiVersion: v1
kind: Namespace
metadata:
  name: nonfirm
  labels:
    pod-security.kubernetes.io/enforce: restricted
