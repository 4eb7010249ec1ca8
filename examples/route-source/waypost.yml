# waypost gateway --config examples/route-source/waypost.yml
# curl http://127.0.0.1:8080/status, then edit table.json and ask again
gateway:
  routeSource: ./source.js
