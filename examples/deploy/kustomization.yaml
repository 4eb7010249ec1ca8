apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waypost

resources:
  - kubernetes/namespace.yaml
  - kubernetes/redis.yaml
  - kubernetes/registry.yaml
  - kubernetes/gateway.yaml
  - kubernetes/orders.yaml
  - kubernetes/python.yaml

# Put the names under which you pushed the images in newName.
images:
  - { name: waypost, newName: waypost, newTag: "1" }
  - { name: orders, newName: orders, newTag: "1" }
  - { name: python-service, newName: python-service, newTag: "1" }

# Each gets a new name when its content changes, which rolls the pods that use it.
configMapGenerator:
  - { name: waypost-registry, files: [registry.yml] }
  - { name: waypost-gateway, files: [gateway.yml] }
  - name: waypost-client
    literals:
      - WAYPOST_REGISTRY_URL=http://waypost-registry-0.waypost-registry.waypost:8761,http://waypost-registry-1.waypost-registry.waypost:8761,http://waypost-registry-2.waypost-registry.waypost:8761
      - WAYPOST_REGISTRY_SPREAD=true
secretGenerator:
  - { name: waypost, envs: [.env] }
