# Needs the KubeRay operator, the image from deploy/Dockerfile, and:
#   kubectl create secret generic ccscopf --from-literal CCSCOPF_TOKEN=... --from-literal RAY_AUTH_TOKEN=...
# Put service.toml and its studies in the folder config/ of the volume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: { name: ccscopf }
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 20Gi } }
---
apiVersion: ray.io/v1
kind: RayCluster
metadata: { name: ccscopf }
spec:
  rayVersion: "2.61.0"
  headGroupSpec:
    rayStartParams: { num-cpus: "0" }
    template:
      spec:
        securityContext: { runAsNonRoot: true, runAsUser: 10001 }
        containers:
          - name: ray-head
            image: ccscopf:0.1.0
            env:
              - { name: RAY_AUTH_MODE, value: token }
              - { name: RAY_AUTH_TOKEN, valueFrom: { secretKeyRef: { name: ccscopf, key: RAY_AUTH_TOKEN } } }
            resources: { requests: { cpu: 500m, memory: 2Gi }, limits: { memory: 2Gi } }
  workerGroupSpecs:
    - groupName: screening
      replicas: 2
      minReplicas: 1
      maxReplicas: 32
      rayStartParams: {}
      template:
        spec:
          securityContext: { runAsNonRoot: true, runAsUser: 10001 }
          containers:
            - name: ray-worker
              image: ccscopf:0.1.0
              # The operator's init container needs the token too. It is given `env`, but not `envFrom`.
              env:
                - { name: RAY_AUTH_MODE, value: token }
                - { name: RAY_AUTH_TOKEN, valueFrom: { secretKeyRef: { name: ccscopf, key: RAY_AUTH_TOKEN } } }
              resources: { requests: { cpu: "4", memory: 4Gi }, limits: { cpu: "4", memory: 4Gi } }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: ccscopf }
spec:
  replicas: 1
  strategy: { type: Recreate }  # the state folder takes one service at a time
  selector: { matchLabels: { app: ccscopf } }
  template:
    metadata:
      labels: { app: ccscopf }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8000" }
    spec:
      securityContext: { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001 }
      shareProcessNamespace: true  # gives the pod an init, which reaps the processes of a lost Ray node
      terminationGracePeriodSeconds: 45
      containers:
        - name: ccscopf
          image: ccscopf:0.1.0
          args: [ccscopf, serve, /var/lib/ccscopf/config/service.toml, --state, /var/lib/ccscopf/state,
                 --host, 0.0.0.0, --address, "ccscopf-head-svc:6379"]
          env:
            - { name: RAY_AUTH_MODE, value: token }
            - { name: RAY_AUTH_TOKEN, valueFrom: { secretKeyRef: { name: ccscopf, key: RAY_AUTH_TOKEN } } }
            - { name: CCSCOPF_TOKEN, valueFrom: { secretKeyRef: { name: ccscopf, key: CCSCOPF_TOKEN } } }
          ports: [{ name: api, containerPort: 8000 }]
          resources: { requests: { cpu: "2", memory: 4Gi }, limits: { memory: 8Gi } }
          # No probe asks /readyz, which fails while Ray is away: the service goes on working then.
          startupProbe: { httpGet: { path: /healthz, port: api }, failureThreshold: 30 }
          livenessProbe: { httpGet: { path: /healthz, port: api } }
          volumeMounts:
            - { name: state, mountPath: /var/lib/ccscopf }
            - { name: shared-mem, mountPath: /dev/shm }
      volumes:
        - { name: state, persistentVolumeClaim: { claimName: ccscopf } }
        - { name: shared-mem, emptyDir: { medium: Memory } }
---
apiVersion: v1
kind: Service
metadata: { name: ccscopf-api }
spec:
  selector: { app: ccscopf }
  ports: [{ name: api, port: 8000 }]
