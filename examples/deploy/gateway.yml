registry:
  token: ${GATEWAY_TOKEN}
gateway:
  host: 0.0.0.0
  healthPath: /healthz
  # Keeps serving while the load balancer notices that /healthz fails.
  shutdown: { delay: 5s }
  accessLog: true
  # Only the routes below are public. Without this, every registered service is.
  ignoredServices: ["*"]
  routes:
    orders: { path: /orders/**, service: orders }
    python: { path: /python/**, service: python }
