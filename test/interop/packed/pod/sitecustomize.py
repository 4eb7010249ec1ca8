"""What network.mjs does, for the Python programs of a simulated pod."""

import os
import socket

ADDRESS = os.environ["POD_ADDRESS"]
socket.getfqdn = lambda name="": os.environ["POD_NAME"]


def in_pod(name):
    real = getattr(socket.socket, name)

    def method(self, address):
        host, port = address
        if name == "bind":
            with open(os.environ["POD_LISTENERS"], "a") as listeners:
                listeners.write(f"{host}:{port}\n")
        return real(self, (ADDRESS if host in ("0.0.0.0", "127.0.0.1") else host, port))

    setattr(socket.socket, name, method)


for each in ("bind", "connect", "connect_ex"):
    in_pod(each)
