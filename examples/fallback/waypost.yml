# waypost gateway --config examples/fallback/waypost.yml
# With neither service running: curl -i http://127.0.0.1:8080/reviews/7 http://127.0.0.1:8080/orders/7
gateway:
  filters: ./filters
  routes:
    reviews: { fallback: { status: 200, body: [] } }
    orders: {}
