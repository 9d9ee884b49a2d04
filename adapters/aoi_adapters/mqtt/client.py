"""One paho client for one connection attempt."""

import io
import select
import socket
import ssl
import time
from collections.abc import Callable, Iterable

from paho.mqtt.client import PINGRESP, PUBLISH, Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from aoi_adapters.mqtt.access import Access, Broker

CONNECT_TIMEOUT_S = 5.0

Will = tuple[str, bytes]  # a topic and a payload, retained

_READ_BYTES = 1 << 17
_ALIVE, _ALIVE_EVERY_S = bytes([PINGRESP, 0]), 0.25


class BufferedClient(Client):
    """paho keeps the session. Messages at QoS 0, which are nearly all the traffic, are framed here and in bulk.

    paho alone makes three system calls to read a message and one to write it, and takes several times as long.
    """

    read_error: OSError | None = None  # a TLS alert is worth reporting

    def __init__(self, client_id: str) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.deliver: Callable[[str, bytes, bool], None] = _ignore  # the topic, the payload, and whether retained
        self._buffer, self._for_paho = bytearray(), io.BytesIO()
        self._told_alive_at = 0.0

    def has_buffered(self) -> bool:
        """Whether there is something to read that polling the socket would not show."""
        sock = self.socket()
        return bool(self._first_body()) or (isinstance(sock, ssl.SSLSocket) and sock.pending() > 0)

    def read_until(self, deadline: Callable[[], float]) -> None:
        """Handle packets until none is left, or `deadline()` has passed. A millisecond is allowed in any case."""
        buffer, at_least_until = self._buffer, time.monotonic() + 0.001
        while self.socket() and ((body := self._first_body()) or self._fill()):
            if not body:
                continue
            now = time.monotonic()
            if buffer[0] & ~1 == PUBLISH:
                start, end = body
                middle = start + 2 + (buffer[start] << 8 | buffer[start + 1])
                topic, payload = buffer[start + 2 : middle].decode(errors="replace"), bytes(buffer[middle:end])
                retained = bool(buffer[0] & 1)
                del buffer[:end]
                self.deliver(topic, payload, retained)
                if now > self._told_alive_at + _ALIVE_EVERY_S:  # or paho would think the broker silent
                    self._told_alive_at = now
                    self._hand_to_paho(_ALIVE)
            else:
                self._hand_to_paho(buffer[: body[1]])
                del buffer[: body[1]]
            if (now := time.monotonic()) > at_least_until and now > deadline():
                break

    def wait_until(self, done: Callable[[], object], timeout_s: float) -> None:
        """Blocks."""
        give_up_at = time.monotonic() + timeout_s
        while not done() and (sock := self.socket()) and time.monotonic() < give_up_at:
            poller = select.poll()  # `select` fails on descriptors from 1,024 up
            poller.register(sock, select.POLLIN)
            poller.poll(0 if self.has_buffered() else 10)
            self.loop_write()
            self.read_until(lambda: give_up_at)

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
        self.deliver = _ignore
        if will:
            sent = self.publish(*will, qos=1, retain=True)
            self.wait_until(lambda: sent.rc or sent.is_published(), 1)
            if sent.rc or not sent.is_published():
                return
        self.disconnect()

    def _first_body(self) -> tuple[int, int] | None:
        """Where the body of the buffer's first packet starts and ends, once it is all there."""
        length = 0
        for place, byte in enumerate(self._buffer[1:5]):
            length |= (byte & 127) << 7 * place
            if byte < 128:
                return (place + 2, end) if (end := place + 2 + length) <= len(self._buffer) else None
        return (5, 5) if len(self._buffer) >= 5 else None  # no length is so long, and paho will say so

    def _fill(self) -> bool:
        try:
            data = super()._sock_recv(_READ_BYTES)
        except BlockingIOError:
            return False
        except OSError as error:
            self.read_error, data = error, b""
        self._buffer += data
        if not data:
            self._hand_to_paho(b"")  # the end of the stream, at which it closes the socket
        return bool(data)

    def _hand_to_paho(self, packet: bytes | bytearray) -> None:
        self._for_paho = io.BytesIO(packet)
        self.loop_read()

    def _sock_recv(self, bufsize: int) -> bytes:
        return self._for_paho.read(bufsize)


def _ignore(topic: str, payload: bytes, retained: bool) -> None:
    pass


def connect(access: Access, broker: Broker, client_id: str, will: Will | None) -> BufferedClient:
    """Blocks for DNS, TCP and TLS. A new client each time means that nothing old can be sent again."""
    client = BufferedClient(client_id)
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
