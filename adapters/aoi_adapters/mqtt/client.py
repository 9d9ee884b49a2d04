"""The traffic on one socket to a broker, through a paho client that our own loop drives."""

import contextlib
import os
import select
import socket
import ssl
import time
from collections.abc import Callable, Iterable, Iterator

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from aoi_adapters.mqtt.access import Access, Broker

CONNECT_TIMEOUT_S = 5.0  # a shorter one moves on to the next broker sooner, and gives up on slow links

Will = tuple[str, bytes]  # a topic and a payload, retained

_MIN_READ_S = 0.001  # between looks at the deadline, so that a caller who is always late still receives
_UNUSED_FILTER = "ping"
# A frozen broker leaves the socket open, and the kernel would store minutes of slots for when it thaws.
# So after a short silence we ping it, and stop publishing if it does not answer. Shorter times let
# fewer stale messages through, but cost more pings and pause for a broker that is only busy.
_PING_AFTER_S = 0.05
_MIN_STALL_S = 0.3
_MAX_STALL_S = 2.0


class Client:
    """A paho client that has opened its socket and sent its login. It is not reused, so it sends nothing stale."""

    def __init__(self, access: Access, broker: Broker, client_id: str, will: Will | None) -> None:
        """Blocks for DNS, TCP and TLS."""
        self._will = will
        self._received: list[paho.MQTTMessage] = []
        self.paho = client = paho.Client(
            CallbackAPIVersion.VERSION2, client_id, userdata=self._received, reconnect_on_failure=False
        )
        client.connect_timeout = CONNECT_TIMEOUT_S
        client.on_socket_open = _disable_nagle
        # Messages are handled outside paho's callback: there, a reply would be held back, and an exception would
        # make paho deliver the same message again.
        client.on_message = lambda _, received, message: received.append(message)
        if access.username:
            client.username_pw_set(access.username, access.password)
        if broker.tls:
            client.tls_set_context(access.tls)
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.connect(broker.host, broker.port, access.keepalive_s)
        self.opened_at = self._heard_at = time.monotonic()
        self.pinged_at: float | None = None  # None unless an answer is awaited
        self.stalled_after_s = _MIN_STALL_S
        self.backlogged = False  # paho's queue has no bound
        self.fault: str | None = None  # noted in paho's callbacks, and acted on outside them

    @property
    def socket(self) -> socket.socket | None:
        """None once the connection has closed."""
        sock = self.paho.socket()
        return sock if isinstance(sock, socket.socket) else None

    def logged_in(self, now: float) -> None:
        """Allow for the round trip to a distant broker, as the login has just measured it."""
        self.stalled_after_s = min(max(_MIN_STALL_S, 2 * (now - self.opened_at)), _MAX_STALL_S)

    def has_buffered(self) -> bool:
        """Whether TLS holds decrypted bytes, which polling the socket would not show."""
        sock = self.socket
        return isinstance(sock, ssl.SSLSocket) and sock.pending() > 0

    def receive(self, deliver: Callable[[paho.MQTTMessage], None], deadline: Callable[[], float]) -> None:
        """Call this when the socket is readable. `deliver` must not raise."""
        self._heard_at, self.pinged_at = time.monotonic(), None
        try:
            for message in self._read_until(deadline):
                deliver(message)
        except Exception as error:  # the same bytes would come up again, for ever
            self.fault = f"the broker sent something that is not MQTT ({error!r})"

    @property
    def has_unread(self) -> bool:
        return self._readable(timeout_ms=0)

    def wait_until(self, done: Callable[[], object], timeout_s: float) -> None:
        """Blocks, and discards the messages that arrive meanwhile."""
        give_up_at = time.monotonic() + timeout_s
        while not done() and self.socket and time.monotonic() < give_up_at:
            self.paho.loop_write()
            if self._readable(timeout_ms=10):
                self.paho.loop_read()
                self._received.clear()

    def publish(self, messages: Iterable[tuple[str, bytes]], retain: bool) -> None:
        """At QoS 0. The kernel holds them back until the last, so that the broker wakes once for them all."""
        self._cork(True)
        try:
            for topic, payload in messages:
                self.paho.publish(topic, payload, retain=retain)
        finally:
            self._cork(False)
        if self.pinged_at is None and (now := time.monotonic()) - self._heard_at > _PING_AFTER_S:
            self.pinged_at = now
            self._ping()

    def flush(self) -> None:
        """Write what the socket will take, and let paho see to the keepalive."""
        if self.paho.want_write():
            self.paho.loop_write()
        self.backlogged = self.paho.want_write()
        self.paho.loop_misc()

    def disconnect(self) -> None:
        """A clean disconnect cancels the will, so publish it first. If that fails, let the broker do it."""
        if self._will:
            sent = self.paho.publish(*self._will, qos=1, retain=True)
            self.wait_until(lambda: sent.rc or sent.is_published(), 1)
            if sent.rc or not sent.is_published():
                return
        self.paho.disconnect()

    def _read_until(self, deadline: Callable[[], float]) -> Iterator[paho.MQTTMessage]:
        """Yields messages until none is left, or `deadline()` has passed."""
        check_at = time.monotonic() + _MIN_READ_S
        while True:
            self.paho.loop_read()
            if self._received:
                yield from self._received
                self._received.clear()
            elif not self._readable(timeout_ms=0):
                return
            if (now := time.monotonic()) > check_at:
                if now > deadline():
                    return
                check_at = now + _MIN_READ_S

    def _ping(self) -> None:
        """Ask the broker for any reply.

        PINGREQ names no topic and needs no rights, but paho has only a private method for it. A paho without that
        method unsubscribes from a filter that we never use, which a broker must acknowledge too.
        """
        try:
            self.paho._send_pingreq()
        except (AttributeError, TypeError):
            self.paho.unsubscribe(_UNUSED_FILTER)

    def _readable(self, timeout_ms: int) -> bool:
        if not (sock := self.socket):
            return False
        poller = select.poll()  # `select` fails on descriptors from 1,024 up
        poller.register(sock, select.POLLIN)
        return self.has_buffered() or bool(poller.poll(timeout_ms))

    def _cork(self, corked: bool) -> None:
        if sock := self.socket:
            with contextlib.suppress(OSError):  # paho reports a broken socket when it next uses it
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, corked)


class Poller:
    """Polls a client's socket, together with a pipe that `wake` writes to."""

    def __init__(self) -> None:
        self._wake_reader, self._wake_writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    def wait(self, client: Client | None, timeout_s: float) -> bool:
        """Returns whether the client has something to read. It also returns once the client can write its backlog."""
        poller = select.poll()
        poller.register(self._wake_reader, select.POLLIN)
        if client and (sock := client.socket):
            if client.has_buffered():
                return True
            poller.register(sock, select.POLLIN | (select.POLLOUT if client.paho.want_write() else 0))
        events = dict(poller.poll(int(max(timeout_s, 0) * 1000)))
        if not events and 0 < timeout_s < 0.001:
            time.sleep(timeout_s)  # poll counts in whole milliseconds
        if events.pop(self._wake_reader, 0):
            os.read(self._wake_reader, 4096)
        return any(event != select.POLLOUT for event in events.values())

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            os.write(self._wake_writer, b".")

    def close(self) -> None:
        writer, self._wake_writer = self._wake_writer, -1
        os.close(self._wake_reader)
        os.close(writer)


def _disable_nagle(client: paho.Client, userdata: object, sock: object) -> None:
    # With Nagle's algorithm on, every round trip waits 40 ms for a delayed ACK.
    if isinstance(sock, socket.socket):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
