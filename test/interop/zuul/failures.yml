spring.profiles.active: retrying
eureka.client.enabled: false
hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds: 30000
ribbon: { ReadTimeout: 20000, listOfServers: "${AT_ORDERS}", retryableStatusCodes: 503 }
zuul:
  prefix: /api
  add-proxy-headers: false
  remove-semicolon-content: false
  host.socket-timeout-millis: 1500
  routes:
    orders: /orders/**
    eager: /eager/**
    broken: /broken/**
    once: { path: /once/**, retryable: false }
    slow: { path: /slow/**, retryable: false }
    legacy: { path: /old/**, url: "http://${AT_LEGACY}" }
slow.ribbon.ReadTimeout: 1500
eager.ribbon: { OkToRetryOnAllOperations: true, MaxAutoRetries: 1, MaxAutoRetriesNextServer: 1 }
hystrix.command.broken.circuitBreaker.forceOpen: true
---
spring.profiles: retrying
zuul.retryable: true
---
spring.profiles: other
zuul.prefix: /other
