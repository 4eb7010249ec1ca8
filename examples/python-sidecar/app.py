"""A service that knows nothing of Waypost. docs/sidecar.md shows how to run it."""

import json
import os
import signal
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import HTTPError, URLError
from urllib.request import ProxyHandler, Request, build_opener

HOST = os.environ.get("HOST", "127.0.0.1")
PORT = int(os.environ.get("PORT", "8000"))
SIDECAR = os.environ.get("SIDECAR_URL", "http://127.0.0.1:5678")
PASSED_ON = ("x-request-id", "traceparent", "tracestate", "x-waypost-timeout-ms")

# The sidecar is on this machine, so a proxy named in the environment must not be used.
opener = build_opener(ProxyHandler({}))


class Handler(BaseHTTPRequestHandler):
    timeout = 10  # A connection that sends nothing must not hold up a stop.

    def do_GET(self):
        if self.path == "/health":
            self.answer(200, {"status": "UP"})
        elif self.path == "/hello":
            self.answer(200, {"hello": "from Python"})
        elif self.path == "/report":
            self.report()
        else:
            self.answer(404, {"error": "no such path"})

    def report(self):
        """Calls the service named `orders`. The sidecar finds an instance, balances and retries."""
        headers = {name: self.headers[name] for name in PASSED_ON if name in self.headers}
        try:
            with opener.open(Request(f"{SIDECAR}/orders/items/1", headers=headers), timeout=15) as reply:
                self.answer(200, {"item": json.load(reply)})
        except HTTPError as error:
            self.answer(502, {"error": f"orders answered {error.code}"})
        except URLError as error:
            self.answer(502, {"error": f"the sidecar cannot be reached: {error.reason}"})

    def answer(self, status, document):
        body = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_request(self, code="-", size="-"):
        if self.path != "/health":
            super().log_request(code, size)


if __name__ == "__main__":
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit())
    with ThreadingHTTPServer((HOST, PORT), Handler) as server:
        server.daemon_threads = False  # Closing then waits for running requests.
        server.serve_forever()
