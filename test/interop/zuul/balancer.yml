eureka.client.enabled: false
ribbon: { ReadTimeout: 20000, listOfServers: "${AT_ORDERS}" }
zuul:
  add-host-header: true
  routes.orders: /shop/**
