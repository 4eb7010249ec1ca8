# Whoever can register a name receives its traffic, so each program has an account of its own.
registry:
  host: 0.0.0.0
  access:
    accounts:
      gateway: { token: "${GATEWAY_TOKEN}" }
      orders: { token: "${ORDERS_TOKEN}", register: [orders] }
      python: { token: "${PYTHON_TOKEN}", register: [python] }
      admin: { token: "${ADMIN_TOKEN}", admin: true }
