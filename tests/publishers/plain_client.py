"""A stream client on a plain socket, for crowds: parsing millions of frames would take longer than sending them."""

import re
import resource
import socket

import orjson
from websockets.frames import Frame, Opcode

HANDSHAKE = (
    b"GET /v1/stream HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
WAVE = 100
PING = re.compile(rb"\x89\x04(....)", re.DOTALL)


def allow_many_sockets():
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


def on_the_wire(entries):
    assert all(len(each.value) < 126 for each in entries)  # So one byte holds the length.
    return b"".join(bytes([0x81, len(each.value)]) + each.value for each in entries)


def join(clients, port, interests):
    """In waves, since on a busy machine each wait for the server is a long one."""
    pairs = list(zip(clients, interests, strict=True))
    for wave in (pairs[start : start + WAVE] for start in range(0, len(pairs), WAVE)):
        for client, _ in wave:
            client.settimeout(60)
            client.connect(("127.0.0.1", port))
            client.sendall(HANDSHAKE)
        for client, indices in wave:
            assert b" 101 " in client.read_through(b"\r\n\r\n")
            client.send_frame(Opcode.TEXT, orjson.dumps({"op": "subscribe", "indices": indices}))
        for client, _ in wave:
            assert b'"subscribed"' in client.read_through(b"}")


class PlainClient(socket.socket):
    def read_through(self, ending):
        received = b""
        while not received.endswith(ending):
            more = self.recv(2**16)
            assert more, "the server hung up"
            received += more
            if b"\x89" in received:
                for payload in PING.findall(received):
                    self.send_frame(Opcode.PONG, payload)
                received = PING.sub(b"", received)
        return received

    def send_frame(self, opcode, payload):
        self.sendall(Frame(opcode, payload).serialize(mask=True))
