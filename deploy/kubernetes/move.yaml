# Moves streams from one replica's volume to another's, while the StatefulSet is scaled to 0.
# Set the filter and the two claims. docs/deployment.md has the steps.
apiVersion: batch/v1
kind: Job
metadata:
  name: rtident-move
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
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
        - name: move
          image: rtident:0.3.0
          args: [move, "sensors/east/#", --from, /from, --to, /to]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: from, mountPath: /from }
            - { name: to, mountPath: /to }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: from
          persistentVolumeClaim: { claimName: state-rtident-0 }
        - name: to
          persistentVolumeClaim: { claimName: state-rtident-1 }
        - name: tmp
          emptyDir: {}
