# TOKEN=open-sesame waypost gateway --config examples/token-filter/waypost.yml
# curl -H 'X-Token: open-sesame' http://127.0.0.1:8080/hello
gateway:
  filters: ./filters
  routes:
    hello: { mock: { body: Hello } }
