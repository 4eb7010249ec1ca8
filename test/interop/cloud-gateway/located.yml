# The long notation, default filters, the locator, CORS and forwarding headers.
eureka.client:
  serviceUrl.defaultZone: ${EUREKA}
  registerWithEureka: false
spring:
  cloud:
    gateway:
      server:
        webflux:
          trusted-proxies: 127\.0\.0\.1
          discovery.locator.enabled: true
          filter.secure-headers:
            disable: x-frame-options,content-security-policy
            referrer-policy: same-origin
          globalcors:
            cors-configurations:
              "[/open/**]":
                allowedOrigins: "*"
              "[/**]":
                allowedOrigins: https://app.test
                allowedOriginPatterns: https://*.partner.test
                allowedMethods: [GET, PUT]
                allowedHeaders: "*"
                exposedHeaders: x-total
                allowCredentials: true
                maxAge: 600
          default-filters:
            - AddRequestHeader=X-Turn, default-1
            - name: AddRequestHeader
              args: { name: X-Turn, value: default-2 }
            - SecureHeaders
          routes:
            - id: turns
              uri: lb://orders
              predicates:
                - name: Path
                  args:
                    patterns: [/turns/**, /also/**]
                - name: Header
                  args: { header: X-Code, regexp: "[a-z]{2,3}" }
              filters:
                - AddRequestHeader=X-Turn, own-1
                - name: AddRequestHeader
                  args: { _genkey_0: X-Turn, _genkey_1: "own, 2" }
                - name: RewritePath
                  args: { regexp: '/\w{4,5}/(?<rest>.*)', replacement: '/$\{rest}' }
            - id: behind-the-locator
              uri: http://${AT_LEGACY}
              predicates: [Path=/STOCK/**]
            - id: before-the-locator
              uri: http://${AT_LEGACY}
              order: -1
              predicates: [Path=/STOCK/first]
            - id: open
              uri: lb://orders
              predicates: [Path=/open/**]
              filters:
                - name: StripPrefix
                  args: { parts: 1 }
            - id: shop
              uri: lb://orders
              predicates:
                - name: Path
                  args: { pattern: /shop/** }
