"""One paho client for one connection attempt."""

import select
import socket
import ssl
import time
from collections.abc import Callable, Iterable

from paho.mqtt.client import PUBLISH, Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from aoi_adapters.mqtt.access import Access, Broker

CONNECT_TIMEOUT_S = 5.0

Will = tuple[str, bytes]  # a topic and a payload, retained


class BufferedClient(Client):
    """Reads and writes in large pieces. paho alone makes three system calls to read a message, and one to write it."""

    _buffer = b""
    _offset = 0
    read_error: OSError | None = None  # paho swallows these, and a TLS alert is worth reporting

    def has_buffered(self) -> bool:
        if self._offset < len(self._buffer):
            return True
        sock = self.socket()
        return isinstance(sock, ssl.SSLSocket) and sock.pending() > 0

    def readable(self, timeout_s: float) -> bool:
        if self.has_buffered():
            return True
        poller = select.poll()  # `select` fails on descriptors from 1,024 up
        if sock := self.socket():
            poller.register(sock, select.POLLIN)
        return bool(poller.poll(timeout_s * 1000))

    def read_until(self, deadline: Callable[[], float]) -> None:
        """Handle packets until none is left, or `deadline()` has passed. A millisecond is allowed in any case."""
        at_least_until = time.monotonic() + 0.001
        while self.loop_read() == 0 and self.socket() and self.readable(0):
            if (now := time.monotonic()) > at_least_until and now > deadline():
                break

    def publish_together(self, messages: Iterable[tuple[str, bytes]], retain: bool) -> None:
        """At QoS 0 and in one write, so that the broker wakes once for them all."""
        packets = bytearray()
        for topic, payload in messages:
            name = topic.encode()
            packets.append(PUBLISH | retain)
            length = 2 + len(name) + len(payload)
            while length > 127:
                packets.append(length & 127 | 128)
                length >>= 7
            packets += b"%c%b%b%b" % (length, len(name).to_bytes(2), name, payload)
        if packets:
            self._packet_queue(PUBLISH, packets, 0, 0, MQTTMessageInfo(0))

    def ping(self) -> None:
        """MQTT's one request that always gets a reply, names no topic and needs no rights."""
        self._send_pingreq()

    def leave(self, will: Will | None) -> None:
        """A clean disconnect cancels the will, so publish it first. If that fails, let the broker do it."""
        self.on_message = None
        if will:
            sent, give_up_at = self.publish(*will, qos=1, retain=True), time.monotonic() + 1
            while self.socket() and not sent.rc and not sent.is_published() and time.monotonic() < give_up_at:
                self.readable(0.01)
                self.loop_write()
                self.loop_read()
            if sent.rc or not sent.is_published():
                return
        self.disconnect()

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._offset >= len(self._buffer):
            try:
                self._buffer, self._offset = super()._sock_recv(1 << 16), 0
            except BlockingIOError:
                raise
            except OSError as error:
                self.read_error = error
                raise
        data = self._buffer[self._offset : self._offset + bufsize]
        self._offset += len(data)
        return data


def dial(access: Access, broker: Broker, client_id: str, will: Will | None) -> BufferedClient:
    """Blocks for DNS, TCP and TLS. A new client each time means that nothing old can be sent again."""
    client = BufferedClient(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
    client.connect_timeout = CONNECT_TIMEOUT_S
    client.on_socket_open = _disable_nagle
    if access.username:
        client.username_pw_set(access.username, access.password)
    if broker.tls:
        client.tls_set_context(access.tls)
    if will:
        client.will_set(*will, qos=1, retain=True)
    client.connect(broker.host, broker.port, access.keepalive_s)
    return client


def _disable_nagle(client: Client, userdata: object, sock: object) -> None:
    # With Nagle's algorithm on, every round trip waits 40 ms for a delayed ACK.
    if isinstance(sock, socket.socket):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
