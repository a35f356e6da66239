# Two daemons on one site would undo each other's handovers. A StatefulSet, unlike a Deployment, starts no new pod
# until the old one is gone.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nonfirm
spec:
  replicas: 1
  serviceName: nonfirm
  podManagementPolicy: Parallel  # lets an update replace a pod that is not ready
  selector:
    matchLabels:
      app.kubernetes.io/name: nonfirm
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nonfirm
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # or the Service would set NONFIRM_PORT, which reads as a setting
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: nonfirm
          image: nonfirm
          env:
            - name: NONFIRM_MQTT__PASSWORD_FILE
              value: /run/secrets/mqtt/password
            - name: NONFIRM_MQTT__CA_FILE
              value: /run/secrets/mqtt/ca.crt
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: site, mountPath: /etc/nonfirm, readOnly: true}
            - {name: mqtt, mountPath: /run/secrets/mqtt, readOnly: true}
            - {name: store, mountPath: /var/lib/nonfirm}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: site
          configMap:
            name: site
        - name: mqtt
          secret:
            secretName: mqtt
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]  # block storage: SQLite's locks are not safe on NFS
        resources:
          requests:
            storage: 10Gi
