# A Node service. Callers find its pods through the registry, so it needs no Service.
apiVersion: apps/v1
kind: Deployment
metadata: { name: orders }
spec:
  replicas: 2
  strategy: { rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } }
  selector: { matchLabels: { app: orders } }
  template:
    metadata: { labels: { app: orders } }
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: orders
          image: orders
          envFrom: [{ configMapRef: { name: waypost-client } }]
          env:
            - name: WAYPOST_INSTANCE_HOST
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
            - name: WAYPOST_REGISTRY_TOKEN
              valueFrom: { secretKeyRef: { name: waypost, key: ORDERS_TOKEN } }
          ports: [{ name: http, containerPort: 3000 }]
          # An old pod goes only once callers can find the new one.
          startupProbe: { httpGet: { path: /registered, port: http }, periodSeconds: 2, failureThreshold: 60 }
          livenessProbe: { httpGet: { path: /health, port: http }, timeoutSeconds: 5 }
          resources: { requests: { cpu: 100m, memory: 128Mi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: orders }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: orders } }
