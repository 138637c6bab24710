"""A client of Gazebo Classic's TCP transport, on loopback.

A master lists who publishes what; a subscriber then connects straight to the publisher.
"""

import socket
import threading
import time
from contextlib import suppress

from gazebo.protobuf import decode, encode, unpack

HOST = "127.0.0.1"
HEADER_SIZE = 8


class Connection:
    """A stream of frames, each preceded by its length as eight hexadecimal digits."""

    def __init__(self, stream: socket.socket) -> None:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stream.settimeout(None)
        self._stream = stream
        self._reader = stream.makefile("rb")

    def send(self, frame: bytes) -> None:
        self._stream.sendall(b"%08x" % len(frame) + frame)

    def send_packet(self, kind: str, fields: dict) -> None:
        """Send a `gazebo.msgs.Packet`, the envelope of the transport's own requests."""
        self.send(encode({1: {1: 0, 2: 0}, 2: kind, 3: fields}))

    def receive(self) -> bytes:
        # Gazebo holds small frames back until the last is acknowledged, which can take 40 ms.
        self._stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return self._read(int(self._read(HEADER_SIZE), 16))

    def _read(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise ConnectionError("Gazebo closed the connection")
        return data


class Client:
    """Subscribes and advertises through one master. Every wait ends after `timeout` seconds."""

    def __init__(self, port: int, timeout: float = 30.0) -> None:
        self._timeout = timeout
        self._master = self._connect(port)
        self._publishers: dict[str, tuple[str, int]] = {}
        self._changed = threading.Condition()
        threading.Thread(target=self._follow_master, daemon=True).start()

    def subscribe(self, topic: str) -> Connection:
        """Return a connection that receives the topic's messages."""
        with self._changed:
            if not self._changed.wait_for(lambda: topic in self._publishers, self._timeout):
                raise TimeoutError(f"Gazebo does not publish {topic}")
            message_type, port = self._publishers[topic]
        connection = self._connect(port)
        connection.send_packet("sub", {1: topic, 2: HOST, 3: port, 4: message_type})
        return connection

    def advertise(self, topic: str, message_type: str) -> Connection:
        """Return a connection to the topic's one subscriber, once that has connected."""
        with socket.create_server((HOST, 0)) as listener:
            listener.settimeout(self._timeout)
            port = listener.getsockname()[1]
            self._master.send_packet("advertise", {1: topic, 2: message_type, 3: HOST, 4: port})
            try:
                stream, _ = listener.accept()
            except TimeoutError:
                raise TimeoutError(f"Gazebo does not subscribe to {topic}") from None
        return Connection(stream)

    def _connect(self, port: int) -> Connection:
        deadline = time.monotonic() + self._timeout
        while time.monotonic() < deadline:
            with suppress(ConnectionRefusedError):  # the server may still be starting
                return Connection(socket.create_connection((HOST, port), self._timeout))
            time.sleep(0.1)
        raise TimeoutError(f"Gazebo does not listen on port {port}")

    def _follow_master(self) -> None:
        with suppress(ConnectionError):  # whoever reads a topic learns of it too
            while True:
                kind, body = unpack(self._master.receive(), 2, 3)
                if kind == b"publishers_init":
                    for publisher in decode(body)[1]:
                        self._add_publisher(publisher)
                elif kind == b"publisher_add":
                    self._add_publisher(body)

    def _add_publisher(self, publisher: bytes) -> None:
        topic, message_type, port = unpack(publisher, 1, 2, 4)
        with self._changed:
            self._publishers.setdefault(topic.decode(), (message_type.decode(), port))
            self._changed.notify_all()
