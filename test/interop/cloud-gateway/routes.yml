# Predicates and filters in the short notation, with the product's defaults.
eureka.client:
  serviceUrl.defaultZone: ${EUREKA}
  registerWithEureka: false
spring.cloud.gateway.server.webflux:
  routes:
    - id: late
      uri: lb://stock
      order: 5
      predicates: ["Path=/**", "Header=X-Late"]
    - id: everything
      uri: lb://stock
      predicates: ["Path=/**", "Query=everything"]
    - id: orders
      uri: lb://orders
      predicates: ["Path=/orders/**,/purchases/{id}"]
    - id: early
      uri: lb://stock
      order: -1
      predicates: ["Path=/orders/early"]
    - id: exact
      uri: http://${AT_LEGACY}/ignored/path
      predicates: ["Path=/exact,false"]
    - id: shapes
      uri: http://${AT_LEGACY}
      predicates: ['Path=/one/*,/n/{id:\d+},/v?/*.js']
    - id: tenant
      uri: lb://orders
      predicates: ["Host={tenant}.shop.test,{tenant}.shop.example:8443", "Path=/host"]
      filters: ["AddRequestHeader=X-Tenant, {tenant}", "PreserveHostHeader"]
    - id: domain
      uri: lb://stock
      predicates: ["Host=**.deep.test", "Path=/host"]
    - id: method
      uri: lb://orders
      predicates: ["Method=GET,POST", "Path=/method"]
    - id: header
      uri: lb://orders
      predicates: ['Header=X-Number, \d+', "Path=/when"]
    - id: query
      uri: lb://stock
      predicates: ["Query=colour, gree.", "Query=size", "Path=/when"]
    - id: cookie
      uri: http://${AT_LEGACY}
      predicates: ["Cookie=flavour, ch.p", "Path=/when"]
    - id: never-drawn
      uri: lb://stock
      predicates: ["Weight=group, 0", "Path=/weight"]
    - id: always-drawn
      uri: lb://orders
      predicates: ["Weight=group, 5", "Path=/weight"]
    - id: office
      uri: lb://stock
      predicates: ["RemoteAddr=192.0.2.1/24", "Path=/address"]
    - id: local
      uri: lb://orders
      predicates: ["RemoteAddr=10.0.0.0/8, 127.0.0.1/8", "Path=/address"]
    - id: past
      uri: lb://stock
      predicates: ["Before=2017-01-20T17:42:47.789-07:00[America/Denver]", "Path=/time/**"]
    - id: future
      uri: lb://stock
      predicates: ["After=2999-01-20T17:42:47+01:00[Europe/Paris]", "Path=/time/**"]
    - id: between
      uri: http://${AT_LEGACY}
      predicates: ["Between=1484959367789, 2999-01-01T00:00:00Z", "Path=/time/between"]
    - id: since
      uri: lb://orders
      predicates: ["After=2017-01-20T17:42:47.789-07:00[America/Denver]", "Path=/time/**"]
    - id: strip
      uri: lb://orders
      predicates: ["Path=/strip/**"]
      filters: ["StripPrefix=2"]
    - id: prefix
      uri: lb://orders
      predicates: ["Path=/prefix/{area}/**"]
      filters: ["StripPrefix=2", "PrefixPath=/in/{area}", "PrefixPath=/second"]
    - id: set-path
      uri: lb://orders
      predicates: ["Path=/set/{a}/{b}"]
      filters: ["SetPath=/{b}/of/{a}"]
    - id: rest
      uri: lb://orders
      predicates: ["Path=/rest/{*rest}"]
      filters: ["SetPath=/v2{rest}"]
    - id: rewrite
      uri: lb://orders
      predicates: ["Path=/red/**"]
      filters: ['RewritePath=/red/?(?<segment>.*), /$\{segment}', 'RewritePath=(\d+), n$1']
    - id: lookahead
      uri: lb://orders
      predicates: ["Path=/look/**"]
      filters: ["RewritePath=/look/(?!keep)(.*), /$1"]
    - id: parameters
      uri: lb://orders
      predicates: ["Path=/query/{id}"]
      filters:
        [
          "RemoveRequestParameter=secret",
          "AddRequestParameter=id, {id}",
          "RewriteRequestParameter=campaign, fall",
        ]
    - id: request-headers
      uri: lb://orders
      predicates: ["Path=/headers/{id}"]
      filters:
        - AddRequestHeader=X-Added, one-{id}
        - MapRequestHeader=X-Added, X-Copy
        - SetRequestHeader=X-Added, two
        - RemoveRequestHeader=X-Gone
        - AddRequestHeadersIfNotPresent=X-Colour:blue,X-Size:{id}
        - SetRequestHostHeader=inner.test
    - id: response-headers
      uri: lb://orders
      predicates: ["Path=/answer/{id}"]
      filters:
        - AddResponseHeader=X-Order, first
        - SetResponseHeader=X-Order, second-{id}
        - AddResponseHeader=X-Optional, ours, false
        - RemoveResponseHeader=X-Gone
        - RewriteResponseHeader=X-Link, password=[^&]+, password=***
        - DedupeResponseHeader=X-First X-Also
        - DedupeResponseHeader=X-Last, RETAIN_LAST
        - DedupeResponseHeader=X-Unique, RETAIN_UNIQUE
    - id: location
      uri: lb://orders
      predicates: ["Path=/location"]
      filters: ["RewriteLocationResponseHeader=AS_IN_REQUEST, Location"]
    - id: named-location
      uri: lb://orders
      predicates: ["Path=/named-location"]
      filters: ["RewriteLocationResponseHeader=NEVER_STRIP, Location, public.test"]
    - id: secure
      uri: lb://orders
      predicates: ["Path=/secure"]
      filters: [SecureHeaders]
    - id: status
      uri: lb://orders
      predicates: ["Path=/status"]
      filters: ["SetStatus=UNAUTHORIZED", "SetStatus=202"]
    - id: closed
      uri: no://op
      predicates: ["Path=/closed"]
      filters: ["SetStatus=403", "AddResponseHeader=X-Why, closed"]
    - id: redirect
      uri: no://op
      predicates: ["Path=/moved"]
      filters: ["AddResponseHeader=X-Late, yes", "RedirectTo=301, https://new.test/here#top"]
    - id: redirect-with-query
      uri: lb://orders
      predicates: ["Path=/moved-with"]
      filters: ["RedirectTo=302, /here?a=b, true"]
    - id: size
      uri: lb://orders
      predicates: ["Path=/upload"]
      filters: [{ name: RequestSize, args: { maxSize: 1KB } }]
    - id: short-size
      uri: lb://orders
      predicates: ["Path=/short-upload"]
      filters: ["RequestSize=10"]
    - id: socket
      uri: ws://${AT_LEGACY}
      predicates: ["Path=/socket/**"]
      filters: ["StripPrefix=1"]
    - id: balanced-socket
      uri: lb:ws://orders
      predicates: ["Path=/lb-socket/**"]
    - id: nobody
      uri: lb://nobody
      predicates: ["Path=/nobody"]
