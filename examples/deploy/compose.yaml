# docs/deploying.md shows how to build the images and make the .env file.
name: waypost

x-client: &client
  WAYPOST_REGISTRY_URL: http://registry-1:8761,http://registry-2:8761
  WAYPOST_REGISTRY_SPREAD: "true"

# Compose stops in the reverse order, so the registry is still there while these drain.
x-after-registry: &after-registry
  registry-1: { condition: service_healthy }
  registry-2: { condition: service_healthy }

x-registry: &registry
  image: waypost:1
  command: [registry, --config, /etc/waypost/registry.yml]
  volumes: ["./registry.yml:/etc/waypost/registry.yml:ro"]
  env_file: .env
  environment:
    WAYPOST_REGISTRY_REDIS: redis://:${REDIS_PASSWORD:?}@redis:6379
  depends_on: [redis]
  restart: unless-stopped

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?}"]
    restart: unless-stopped

  registry-1:
    <<: *registry
    ports: ["127.0.0.1:8761:8761"]
  registry-2: *registry

  gateway:
    image: waypost:1
    command: [gateway, --config, /etc/waypost/gateway.yml]
    volumes: ["./gateway.yml:/etc/waypost/gateway.yml:ro"]
    environment:
      <<: *client
      GATEWAY_TOKEN: ${GATEWAY_TOKEN:?}
    ports: ["8080:8080"]
    depends_on: *after-registry
    stop_grace_period: 45s
    restart: unless-stopped

  orders:
    image: orders:1
    environment:
      <<: *client
      WAYPOST_REGISTRY_TOKEN: ${ORDERS_TOKEN:?}
    deploy: { replicas: 2 }
    depends_on: *after-registry
    stop_grace_period: 45s
    restart: unless-stopped

  python:
    image: python-service:1
    restart: unless-stopped

  # It shares the program's network, and is stopped before it.
  python-sidecar:
    image: waypost:1
    command:
      [sidecar, --service, python, --service-port, "8000", --health-url, "http://127.0.0.1:8000/health"]
    network_mode: service:python
    environment:
      <<: *client
      WAYPOST_REGISTRY_TOKEN: ${PYTHON_TOKEN:?}
    depends_on:
      <<: *after-registry
      python: { condition: service_started }
    stop_grace_period: 45s
    restart: unless-stopped
