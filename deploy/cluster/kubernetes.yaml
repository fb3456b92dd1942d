# kubectl apply -f deploy/cluster/kubernetes.yaml
# Three NATS servers, which keep all state, and nodes that keep none.
apiVersion: v1
kind: ConfigMap
metadata:
  name: rtident-cluster
data:
  rtident.toml: |
    subscribe = ["sensors/#"]
  nats.conf: |
    # Each of the three servers reads this file, and takes its name from the environment.
    # It asks for no password: add `authorization` and `tls` before its ports are reachable by others.
    server_name: $SERVER_NAME
    port: 4222
    http_port: 8222

    jetstream {
      store_dir: /data
      # By default a write reaches the disk within two minutes, and a power cut can lose that much.
      sync_interval: always
    }

    cluster {
      name: rtident
      port: 6222
      routes: [
        nats://rtident-nats-0.rtident-nats:6222
        nats://rtident-nats-1.rtident-nats:6222
        nats://rtident-nats-2.rtident-nats:6222
      ]
    }
---
apiVersion: v1
kind: Service
metadata:
  name: rtident-nats
spec:
  clusterIP: None
  # The servers must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: rtident-nats
  ports:
    - { name: client, port: 4222 }
    - { name: cluster, port: 6222 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rtident-nats
spec:
  serviceName: rtident-nats
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: rtident-nats
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rtident-nats
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: rtident-nats
      containers:
        - name: nats
          image: nats:2.15
          args: [--config, /etc/nats/nats.conf]
          env:
            - name: SERVER_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          ports:
            - { name: monitor, containerPort: 8222 }
          # A rolling update goes on only when this server has caught up.
          readinessProbe:
            httpGet: { path: /healthz, port: monitor }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/nats, readOnly: true }
      volumes:
        - name: config
          configMap: { name: rtident-cluster }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rtident-nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: rtident-nats
---
apiVersion: v1
kind: Service
metadata:
  name: rtident-cluster
spec:
  # Headless, so that Prometheus finds every node. Any one of them serves the whole page.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: rtident-cluster
  ports:
    - name: http
      port: 9108
      targetPort: http
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rtident-cluster
spec:
  replicas: 3
  selector:
    matchLabels:
      app.kubernetes.io/name: rtident-cluster
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rtident-cluster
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: rtident-cluster
      containers:
        - name: rtident
          image: rtident:0.3.0
          env:
            - name: RTIDENT_BROKER
              value: mqtt://mosquitto:1883
            - name: RTIDENT_CLUSTER
              value: rtident-nats-0.rtident-nats,rtident-nats-1.rtident-nats,rtident-nats-2.rtident-nats
            - name: RTIDENT_CONFIG
              value: /etc/rtident/rtident.toml
            # The default counts the node's cores, not the pod's.
            - name: RTIDENT_WORKERS
              value: "1"
          envFrom:
            # RTIDENT_USERNAME and RTIDENT_PASSWORD, if the broker asks for them, and
            # RTIDENT_CLUSTER_USERNAME and RTIDENT_CLUSTER_PASSWORD, if NATS does.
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
          configMap: { name: rtident-cluster }
        - name: tmp
          emptyDir: {}
        - name: state
          emptyDir: {}
