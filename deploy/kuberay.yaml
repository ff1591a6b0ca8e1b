# Needs the KubeRay operator, the image from deploy/Dockerfile, and:
#   kubectl create secret generic ccscopf --from-literal CCSCOPF_TOKEN=... --from-literal RAY_AUTH_TOKEN=... \
#       --from-literal RAY_AUTH_MODE=token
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
      metadata:
        labels: { app: ccscopf }
        annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8000" }
      spec:
        securityContext: { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001 }
        terminationGracePeriodSeconds: 45
        containers:
          - name: ray-head
            image: ccscopf:0.1.0
            envFrom: [{ secretRef: { name: ccscopf } }]
            resources: { requests: { cpu: 500m, memory: 2Gi }, limits: { memory: 2Gi } }
            volumeMounts:
              - { name: ray, mountPath: /tmp/ray }
              - { name: shared-mem, mountPath: /dev/shm }
          # A Ray driver must run on a node of its cluster, so the service lives in the head's pod. It has no
          # readiness probe: it keeps serving while Ray is away, and an unready head would shut out the workers.
          - name: ccscopf
            image: ccscopf:0.1.0
            args: [ccscopf, serve, /var/lib/ccscopf/config/service.toml, --state, /var/lib/ccscopf/state,
                   --host, 0.0.0.0, --address, "127.0.0.1:6379"]
            envFrom: [{ secretRef: { name: ccscopf } }]
            ports: [{ name: api, containerPort: 8000 }]
            resources: { requests: { cpu: "2", memory: 4Gi }, limits: { memory: 8Gi } }
            startupProbe: { httpGet: { path: /healthz, port: api }, failureThreshold: 30 }
            livenessProbe: { httpGet: { path: /healthz, port: api } }
            volumeMounts:
              - { name: state, mountPath: /var/lib/ccscopf }
              - { name: ray, mountPath: /tmp/ray }
              - { name: shared-mem, mountPath: /dev/shm }
        volumes:
          - { name: state, persistentVolumeClaim: { claimName: ccscopf } }
          - { name: ray, emptyDir: {} }
          - { name: shared-mem, emptyDir: { medium: Memory } }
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
              envFrom: [{ secretRef: { name: ccscopf } }]
              resources: { requests: { cpu: "4", memory: 4Gi }, limits: { cpu: "4", memory: 4Gi } }
---
apiVersion: v1
kind: Service
metadata: { name: ccscopf-api }
spec:
  selector: { app: ccscopf }
  ports: [{ name: api, port: 8000 }]
