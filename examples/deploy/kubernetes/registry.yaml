# Headless, so that each node has a name, and a client can leave one that is frozen.
apiVersion: v1
kind: Service
metadata: { name: waypost-registry }
spec:
  clusterIP: None
  selector: { app: waypost-registry }
  ports: [{ name: http, port: 8761 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: waypost-registry }
spec:
  replicas: 3
  serviceName: waypost-registry
  podManagementPolicy: Parallel
  # Lets clients settle before the next node goes.
  minReadySeconds: 3
  selector: { matchLabels: { app: waypost-registry } }
  template:
    metadata: { labels: { app: waypost-registry } }
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: RuntimeDefault } }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: { app: waypost-registry } }
      containers:
        - name: registry
          image: waypost
          args: [registry, --config, /etc/waypost/registry.yml]
          envFrom: [{ secretRef: { name: waypost } }]
          env:
            - { name: WAYPOST_REGISTRY_REDIS, value: "redis://:$(REDIS_PASSWORD)@redis:6379" }
          ports: [{ name: http, containerPort: 8761 }]
          readinessProbe: { httpGet: { path: /health, port: http }, periodSeconds: 2 }
          # Not /health: a node that waits for Redis answers 503, and a restart would not help.
          livenessProbe: { tcpSocket: { port: http }, initialDelaySeconds: 20 }
          volumeMounts: [{ name: settings, mountPath: /etc/waypost }]
          resources: { requests: { cpu: 100m, memory: 192Mi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes: [{ name: settings, configMap: { name: waypost-registry } }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: waypost-registry }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: waypost-registry } }
