"""Usage: client.py EUREKA_URL SERVICE WATCHED_SERVICE

Registers with py-eureka-client, prints the ids it sees, and leaves on SIGTERM.
"""
import json
import signal
import sys
import threading

from py_eureka_client import eureka_client

url, service, watched = sys.argv[1:]
stopping = threading.Event()
signal.signal(signal.SIGTERM, lambda *_: stopping.set())

client = eureka_client.init(
    eureka_server=url,
    app_name=service,
    instance_id=f"{service}-1",
    instance_host="127.0.0.1",
    instance_ip="127.0.0.1",
    instance_port=9002,
    renewal_interval_in_secs=1,
    duration_in_secs=6,
    metadata={"build_tag": "r7"},
)
while not stopping.wait(0.25):
    instances = client.applications.get_application(watched.upper()).up_instances
    print("sees", json.dumps(sorted(instance.instanceId for instance in instances)), flush=True)
eureka_client.stop()
