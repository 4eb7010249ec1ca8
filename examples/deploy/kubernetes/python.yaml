# A service in another language, behind the sidecar.
apiVersion: apps/v1
kind: Deployment
metadata: { name: python }
spec:
  replicas: 2
  strategy: { rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } }
  # The sidecar checks the program once a second, and only then do callers learn of it.
  minReadySeconds: 3
  selector: { matchLabels: { app: python } }
  template:
    metadata: { labels: { app: python } }
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: python
          image: python-service
          ports: [{ name: http, containerPort: 8000 }]
          readinessProbe: { httpGet: { path: /health, port: http }, periodSeconds: 2 }
          livenessProbe:
            { httpGet: { path: /health, port: http }, initialDelaySeconds: 20, timeoutSeconds: 5 }
          # The program must serve until the sidecar has drained it and closed its own port.
          lifecycle:
            preStop:
              exec:
                command:
                  - python3
                  - -c
                  - |
                    import socket, time
                    while socket.socket().connect_ex(("127.0.0.1", 5678)) == 0: time.sleep(0.2)
          resources: { requests: { cpu: 50m, memory: 64Mi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
        # An ordinary container, since Kubernetes's own kind of sidecar is stopped last.
        - name: sidecar
          image: waypost
          args:
            [sidecar, --service, python, --service-port, "8000", --health-url, "http://127.0.0.1:8000/health"]
          envFrom: [{ configMapRef: { name: waypost-client } }]
          env:
            - name: WAYPOST_INSTANCE_HOST
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
            - name: WAYPOST_REGISTRY_TOKEN
              valueFrom: { secretKeyRef: { name: waypost, key: PYTHON_TOKEN } }
          # It listens on loopback, where the kubelet cannot reach it.
          startupProbe:
            exec: { command: [node, /app/dist/cli/health-check.js] }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          resources: { requests: { cpu: 100m, memory: 128Mi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: python }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: python } }
