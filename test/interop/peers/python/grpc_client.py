"""A grpcio client on one channel. It runs each scene named on its input, and prints the result as JSON."""

import collections
import json
import queue
import sys
import threading

import grpc

# The line from docs/grpc.md that makes `channel`.
scope = {"grpc": grpc}
exec(sys.argv[1], scope)
channel = scope["channel"]
PATIENCE = 60


def server_of(answers, expected):
    names, texts = zip(*(answer.decode().split(":", 1) for answer in answers))
    assert list(texts) == expected and len(set(names)) == 1, answers
    return names[0]


def unary():
    return server_of([channel.unary_unary("/shop.Orders/Get")(b"a", timeout=PATIENCE)], ["a"])


def server_stream():
    return server_of(list(channel.unary_stream("/shop.Orders/List")(b"abc")), ["a", "b", "c"])


def client_stream():
    return server_of([channel.stream_unary("/shop.Orders/Add")(iter([b"a", b"b", b"c"]))], ["abc"])


def both_streams():
    outbox = queue.Queue()
    call = channel.stream_stream("/shop.Orders/Chat")(iter(outbox.get, None))
    answers = []
    for message in (b"a", b"b"):
        outbox.put(message)
        answers.append(next(call))
    outbox.put(None)
    return server_of(answers + list(call), ["a", "b"])


KINDS = [unary, server_stream, client_stream, both_streams]


def spread():
    return {kind.__name__: collections.Counter(kind() for _ in range(90)) for kind in KINDS}


def failure(call):
    try:
        call()
    except grpc.RpcError as error:
        return [error.code().name, error.details()]


def details():
    tags = [("tag-bin", b"\x00\xff"), ("tag-bin", b",")]
    large = b"x" * 3_000_000
    answer, call = channel.unary_unary("/shop.Orders/Get").with_call(large, metadata=tags, timeout=PATIENCE)
    trailers = call.trailing_metadata()
    wait = channel.unary_stream("/shop.Orders/Wait")
    begun = wait(b"begun")
    next(begun)
    begun.cancel()
    return {
        "large": answer.endswith(b":" + large),
        "tags": [value.hex() for name, value in trailers if name == "tag-bin"],
        "leftMs": int(dict(trailers)["left-ms"]),
        "failed": failure(lambda: channel.unary_unary("/shop.Orders/Fail")(b"")),
        "late": failure(lambda: list(wait(b"late", timeout=0.3))),
        "ignored": failure(lambda: channel.unary_unary("/shop.Admin/Wipe")(b"")),
    }


stopping = threading.Event()
results = []
threads = []


def keep_calling(kind):
    while not stopping.is_set():
        try:
            results.append(kind())
        except Exception as error:
            results.append(f"failed {kind.__name__}: {error}")


def start_load():
    threads.extend(threading.Thread(target=keep_calling, args=[kind]) for kind in KINDS * 2)
    for thread in threads:
        thread.start()


def served():
    return collections.Counter(list(results))


def stop_load():
    stopping.set()
    for thread in threads:
        thread.join()
    return served()


for line in sys.stdin:
    print(json.dumps(globals()[line.strip()]()), flush=True)
