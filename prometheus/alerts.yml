# Alert rules for Waypost. docs/runbook.md says what to do about each.
groups:
  - name: waypost
    rules:
      - alert: WaypostServiceDown
        expr: max by (service) (waypost_registry_instances{status="UP"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} has no instance up."
      - alert: WaypostServiceFailing
        expr: max by (service) (waypost_registry_problems{level="failing"}) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} fails its callers, and is the likely cause."
      - alert: WaypostInstanceFailing
        expr: max by (service) (waypost_registry_problems{level="degraded"}) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Callers are working around an instance of {{ $labels.service }}."
      - alert: WaypostGatewayErrors
        expr: >
          sum by (route) (rate(waypost_gateway_requests_total{status=~"5.."}[5m]))
          / sum by (route) (rate(waypost_gateway_requests_total[5m])) > 0.05
          and sum by (route) (increase(waypost_gateway_requests_total{status=~"5.."}[5m])) > 10
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Over 5% of the requests on the route {{ $labels.route }} get a 5xx."
      - alert: WaypostGatewayOverloaded
        expr: rate(waypost_gateway_shed_requests_total[2m]) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The gateway at {{ $labels.instance }} is shedding requests."
      - alert: WaypostRegistryUnreachable
        expr: waypost_client_registry_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot follow the registry, and calls from an old list."
      - alert: WaypostRegistryNotStoring
        expr: waypost_registry_store_healthy == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The registry at {{ $labels.instance }} is not saving or sharing changes."
      - alert: WaypostEvictionPaused
        expr: waypost_registry_self_preservation == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Most heartbeats have stopped reaching the registry at {{ $labels.instance }}."
