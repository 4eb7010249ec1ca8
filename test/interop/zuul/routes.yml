spring.application.name: edge
eureka.client:
  register-with-eureka: false
  service-url.defaultZone: ${EUREKA}
ribbon.ReadTimeout: 20000
zuul:
  ignored-services: hidden,internal-*
  ignored-patterns: /**/admin/**
  ignored-headers: X-Internal
  routes:
    first: { path: /shop/special/**, service-id: stock }
    orders: /shop/**
    whole: { path: /whole/**, serviceId: orders, strip-prefix: false }
    open: { path: /open/**, serviceId: orders, sensitive-headers: "" }
    own: { path: /own/**, serviceId: orders, sensitiveHeaders: [X-Secret] }
    exact: { path: /exact, serviceId: orders }
    single: { path: /single/*, serviceId: orders }
    pages: { path: /pages/*.html, serviceId: orders }
    versioned: { path: "/v?/**", serviceId: orders }
    variable: { path: "/users/{id}/**", serviceId: orders }
    legacy: { path: /old/**, url: "http://${AT_LEGACY}/base" }
    reports: { path: /reports/**, serviceId: orders }
    located: { path: /located/**, location: stock }
    ghost: /ghost/**
    billing: /pay/**
    renamed: /renamed/**
    either: /either/**
    bare: /bare/**
renamed.ribbon.DeploymentContextBasedVipAddresses: orders-canary
either.ribbon.DeploymentContextBasedVipAddresses: nobody,stock,orders
