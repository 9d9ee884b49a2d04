"""A connection to a broker that keeps itself up, and never blocks its caller or queues for later.

One thread drives it by calling `turn`. Only dialling, which blocks, happens on another.
"""

import contextlib
import os
import random
import select
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.mqtt.client import CONNECT_TIMEOUT_S, BufferedClient, dial, explain

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 4.0
_STABLE_AFTER_S = 10.0
# A frozen broker leaves the socket open, and the kernel would store minutes of slots for when it thaws.
# So after a short silence we ask it something, and stop publishing if it does not answer.
_PROBE_AFTER_S, _STALLED_AFTER_S = 0.05, 0.3


class Link:
    def __init__(
        self,
        access: Access,
        client_id: str,
        subscriptions: list[str],
        on_message: Callable[[str, bytes, bool], None],
        on_ready: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self.access = access  # may be replaced; it applies from the next connection
        self.client_id = client_id
        self.connects = 0
        self.dropped = 0  # messages not sent
        self._subscriptions, self._will = subscriptions, will
        self._on_message, self._on_ready = on_message, on_ready
        self._throttle = Throttle()
        self._wake_reader, self._wake_writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

        self._client: BufferedClient | None = None
        self._dialling = self._dial_outdated = False
        self._dialled: BufferedClient | Exception | None = None
        self._attempt = self._failures = self._short_lives = 0
        self._retry_at = self._since = self._heard_at = 0.0
        self._patience_s = _STALLED_AFTER_S
        self._asked_at: float | None = None
        self._subscribed = self._stalled = self._backlogged = False
        self._refusal: str | None = None

    @property
    def ready(self) -> bool:
        """Connected, subscribed, and the broker is answering."""
        return self._subscribed and not self._stalled

    @property
    def broker(self) -> Broker:
        return self.access.brokers[self._attempt % len(self.access.brokers)]

    def publish(self, messages: Iterable[tuple[str, bytes]], retain: bool = False) -> None:
        """Send these now, or never."""
        client = self._client
        if client is None or not self.ready or (self._backlogged and not retain):
            self.dropped += sum(1 for _ in messages)
            return
        for topic, payload in messages:
            client.publish(topic, payload, retain=retain)
        if self._asked_at is None and (now := time.monotonic()) - self._heard_at > _PROBE_AFTER_S:
            self._asked_at = now
            client.unsubscribe("aoi/probe")  # MQTT's one request that always gets a reply and needs no rights

    def turn(self, deadline: Callable[[], float]) -> None:
        """Wait for messages until `deadline()`, then deliver them until none is left or it has passed."""
        client = self._client
        readable = self._wait(0 if client and client.has_buffered() else deadline() - time.monotonic())
        if client is not None:
            if readable or client.has_buffered():
                self._read(client, deadline)
            if client.want_write():
                client.loop_write()
            self._backlogged = client.want_write()  # paho's queue has no bound
            client.loop_misc()
        self._supervise(time.monotonic())

    def wake(self) -> None:
        """End the wait in `turn`. Safe from any thread, and from a signal handler."""
        with contextlib.suppress(OSError):
            os.write(self._wake_writer, b".")

    def reconnect(self) -> None:
        self._hang_up()
        self._retry_at = self._failures = 0
        self._dial_outdated = self._dialling

    def close(self) -> None:
        self._hang_up()
        reader, writer, self._wake_writer = self._wake_reader, self._wake_writer, -1
        os.close(reader)
        os.close(writer)

    def _wait(self, timeout_s: float) -> bool:
        poller = select.poll()
        poller.register(self._wake_reader, select.POLLIN)
        if self._client and (sock := self._client.socket()):
            poller.register(sock, select.POLLIN | select.POLLOUT * self._client.want_write())
        events = dict(poller.poll(int(max(timeout_s, 0) * 1000)))
        if not events and 0 < timeout_s < 0.001:
            time.sleep(timeout_s)  # poll counts in whole milliseconds
        if events.pop(self._wake_reader, 0):
            os.read(self._wake_reader, 4096)
        return any(event != select.POLLOUT for event in events.values())

    def _read(self, client: BufferedClient, deadline: Callable[[], float]) -> None:
        now = self._heard_at = time.monotonic()
        self._asked_at = None
        at_least_until = now + 0.001
        sock = client.socket()
        poller = select.poll()
        if sock:
            poller.register(sock, select.POLLIN)
        try:
            while client.loop_read() == 0 and client.socket() and (client.has_buffered() or poller.poll(0)):
                if (now := time.monotonic()) > at_least_until and now > deadline():
                    break
        except Exception as error:  # paho would meet the same bytes again, for ever
            self._refusal = f"the broker sent something that is not MQTT ({error!r})"

    def _supervise(self, now: float) -> None:
        client = self._client
        if client is None:
            self._connect(now)
        elif self._refusal or client.socket() is None:
            self._fail(self._refusal or self._why_closed(client, now), now)
        elif not self._subscribed and now - self._since > CONNECT_TIMEOUT_S:
            self._fail("the broker accepted the connection but does not answer", now)
        else:
            stalled = self._asked_at is not None and now - self._asked_at > self._patience_s
            if stalled and not self._stalled and self._throttle.allows("stalled"):
                log.warning("the broker has stopped answering; publishing is paused", broker=str(self.broker))
            self._stalled = stalled
            if self._asked_at is not None and now - self._asked_at > self.access.keepalive_s:
                self._fail("the broker has not answered for the whole keepalive", now)

    def _why_closed(self, client: BufferedClient, now: float) -> str:
        if self._subscribed:
            self._short_lives = self._short_lives + 1 if now - self._since < _STABLE_AFTER_S else 0
            if self._short_lives >= 3:
                return (
                    f"the broker keeps closing new connections: is another client using the client id "
                    f"{self.client_id!r}? Give each a different mqtt.client_id"
                )
            return "the connection was lost"
        cause = explain(client.read_error) if client.read_error else "no reason given"
        hint = "it may want a client certificate" if self.broker.tls else "it may want mqtts://"
        return f"the broker closed the connection before accepting us ({cause}); {hint}"

    def _connect(self, now: float) -> None:
        if (outcome := self._dialled) is not None:
            self._dialled, self._dialling = None, False
            if isinstance(outcome, Exception):
                self._dial_outdated = False
                self._fail(explain(outcome), now)
                return
            self._client, self._since = outcome, now
            outcome.on_connect, outcome.on_subscribe = self._connected, self._acknowledged
            outcome.on_message = self._deliver
            if self._dial_outdated:
                self.reconnect()
        elif not self._dialling and now >= self._retry_at:
            self._dialling = True
            threading.Thread(target=self._dial, name="mqtt-dial", daemon=True).start()

    def _dial(self) -> None:
        try:
            self._dialled = dial(self.access, self.broker, self.client_id, self._will)
        except Exception as error:
            self._dialled = error
        self.wake()

    def _connected(self, client: Any, userdata: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if not reason.is_failure:
            client.subscribe([(topic, 0) for topic in self._subscriptions])
        elif reason in ("Not authorized", "Bad user name or password"):
            self._refusal = f"the broker refused the login ({reason}); check mqtt.username and the password"
        else:
            self._refusal = f"the broker refused the connection ({reason})"

    def _acknowledged(self, client: Any, userdata: Any, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        if refused := [topic for topic, reason in zip(self._subscriptions, reasons, strict=False) if reason.is_failure]:
            self._refusal = f"the broker refused the subscription to {', '.join(refused)}; check its ACL"
            return
        self._subscribed = True
        # A distant broker is not a frozen one.
        self._patience_s = min(max(_STALLED_AFTER_S, 2 * (time.monotonic() - self._since)), 2.0)
        self.connects += 1
        if self._short_lives < 3 or self._throttle.allows("connected"):
            log.info("connected", broker=str(self.broker))
        self._on_ready()

    def _deliver(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        try:
            self._on_message(message.topic, bytes(message.payload), message.retain)
        except Exception:
            if self._throttle.allows("handler"):
                log.exception("a message could not be handled")

    def _fail(self, cause: str, now: float) -> None:
        if self._throttle.allows(f"{self.broker} {cause}"):
            log.warning("no connection to the broker; retrying", broker=str(self.broker), cause=cause)
        if self._subscribed and now - self._since > _STABLE_AFTER_S:
            self._failures = 0
        self._drop()
        # Each broker gets its turn before the wait grows; jitter keeps many cells from returning in step.
        rounds = min(self._failures // len(self.access.brokers), 10)
        self._retry_at = now + min(_FIRST_RETRY_S * 2**rounds, _LONGEST_RETRY_S) * random.uniform(0.5, 1)
        self._failures += 1
        self._attempt += 1

    def _hang_up(self) -> None:
        """A clean disconnect cancels the will, so publish it first. If that fails, let the broker do it."""
        client = self._client
        if client is not None and self.ready:
            client.on_message = None
            if self._will:
                sent, give_up_at = client.publish(*self._will, qos=1, retain=True), time.monotonic() + 1
                while client.socket() and not sent.rc and not sent.is_published() and time.monotonic() < give_up_at:
                    self._wait(0 if client.has_buffered() else 0.01)
                    client.loop_write()
                    client.loop_read()
            if not self._will or (not sent.rc and sent.is_published()):
                client.disconnect()
        self._drop()

    def _drop(self) -> None:
        if self._client and (sock := self._client.socket()):
            sock.close()
        self._client = self._refusal = self._asked_at = None
        self._subscribed = self._stalled = self._backlogged = False
