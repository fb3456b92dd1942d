# kubectl apply -f deploy/kubernetes/rtident.yaml
# Each replica reads the file that has its name. No topic may match the filters of two replicas,
# and a [[source]] rule subscribes to its topic too.
apiVersion: v1
kind: ConfigMap
metadata:
  name: rtident
data:
  rtident-0.toml: |
    subscribe = ["sensors/north/#", "sensors/east/#"]
  rtident-1.toml: |
    subscribe = ["sensors/south/#"]
---
apiVersion: v1
kind: Service
metadata:
  name: rtident
  labels:
    app.kubernetes.io/name: rtident
spec:
  # Headless: a replica knows only its own streams, so there is nothing to balance.
  clusterIP: None
  # The page and the metrics matter most when a replica has lost its broker.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: rtident
  ports:
    - name: http
      port: 9108
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rtident
spec:
  serviceName: rtident
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: rtident
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rtident
    spec:
      terminationGracePeriodSeconds: 90
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: rtident
          image: rtident:0.3.0
          env:
            - name: RTIDENT_BROKER
              value: mqtt://mosquitto:1883
            - name: RTIDENT_INSTANCE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: RTIDENT_CONFIG
              value: /etc/rtident/$(RTIDENT_INSTANCE).toml
            # The default counts the node's cores, not the pod's.
            - name: RTIDENT_WORKERS
              value: "1"
          envFrom:
            # RTIDENT_USERNAME and RTIDENT_PASSWORD, if the broker asks for them.
            - secretRef:
                name: rtident-broker
                optional: true
          ports:
            - name: http
              containerPort: 9108
          # /healthz answers while the kernels compile and while the broker is away; /readyz does
          # not. Only /healthz may restart a pod, since a restart mends neither.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: state, mountPath: /var/lib/rtident }
            - { name: config, mountPath: /etc/rtident, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: config
          configMap: { name: rtident }
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
