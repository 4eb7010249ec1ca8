# Point your Ingress at this, or make it a LoadBalancer.
apiVersion: v1
kind: Service
metadata: { name: waypost-gateway }
spec:
  selector: { app: waypost-gateway }
  ports: [{ name: http, port: 80, targetPort: http }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: waypost-gateway }
spec:
  replicas: 2
  strategy: { rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } }
  selector: { matchLabels: { app: waypost-gateway } }
  template:
    metadata: { labels: { app: waypost-gateway } }
    spec:
      # More than shutdown.delay and shutdown.timeout together, 5 s and 30 s.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: RuntimeDefault } }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: { app: waypost-gateway } }
      containers:
        - name: gateway
          image: waypost
          args: [gateway, --config, /etc/waypost/gateway.yml]
          envFrom: [{ configMapRef: { name: waypost-client } }]
          env:
            - name: GATEWAY_TOKEN
              valueFrom: { secretKeyRef: { name: waypost, key: GATEWAY_TOKEN } }
          ports: [{ name: http, containerPort: 8080 }]
          # A gateway that cannot get the registry's list replaces no working one.
          readinessProbe: { httpGet: { path: "/healthz?discovery", port: http }, periodSeconds: 2 }
          livenessProbe:
            { httpGet: { path: /healthz, port: http }, initialDelaySeconds: 20, timeoutSeconds: 5 }
          volumeMounts: [{ name: settings, mountPath: /etc/waypost }]
          resources: { requests: { cpu: 250m, memory: 192Mi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes: [{ name: settings, configMap: { name: waypost-gateway } }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: waypost-gateway }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: waypost-gateway } }
