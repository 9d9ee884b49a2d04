"""A connection to a broker that keeps itself up, and never blocks its caller or queues for later.

One thread drives it by calling `turn`. Whatever blocks happens on another. `link_states` has its life cycle.
"""

import contextlib
import os
import select
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from paho.mqtt.reasoncodes import ReasonCode

from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt import failure_causes
from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.mqtt.client import CONNECT_TIMEOUT_S, BufferedClient, Will, dial
from aoi_adapters.mqtt.connection_states import TRANSITIONS, Event, State
from aoi_adapters.mqtt.retries import Retries

# A frozen broker leaves the socket open, and the kernel would store minutes of slots for when it thaws.
# So after a short silence we ping it, and stop publishing if it does not answer.
_PING_AFTER_S, _STALLED_AFTER_S = 0.05, 0.3


class _Connection:
    """What lasts as long as one socket."""

    def __init__(self, client: BufferedClient, now: float) -> None:
        self.client = client
        self.opened_at = self.heard_at = now
        self.pinged_at: float | None = None  # None unless an answer is awaited
        self.patience_s = _STALLED_AFTER_S
        self.backlogged = False  # paho's queue has no bound
        self.fault: str | None = None  # noted in paho's callbacks, and acted on outside them


class BrokerConnection:
    def __init__(
        self,
        access: Access,
        client_id: str,
        subscriptions: list[str],
        on_message: Callable[[str, bytes, bool], None],
        on_ready: Callable[[], None] = lambda: None,
        will: Will | None = None,
        optional_subscriptions: Sequence[str] = (),
    ) -> None:
        """`on_ready` is called once for each connection. The link does without optional topics that are refused."""
        self.access = access  # may be replaced; it applies from the next connection
        self.client_id = client_id
        self.connects = 0
        self.dropped = 0  # messages not sent
        self.state = State.WAITING
        self._subscriptions, self._optional, self._will = subscriptions, optional_subscriptions, will
        self._on_message, self._on_ready = on_message, on_ready
        self._throttle, self._retries = Throttle(), Retries()
        self._wake_reader, self._wake_writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._connection: _Connection | None = None
        self._outcome: BufferedClient | str | None = None  # from the other thread: a client, or why there is none
        self._dialled_as = access, client_id
        self._optional_unanswered = False

    @property
    def ready(self) -> bool:
        """Connected, subscribed, and the broker is answering."""
        return self.state is State.READY

    @property
    def evicted(self) -> bool:
        """Another client seems to be using our client id."""
        return self._retries.evicted

    @property
    def broker(self) -> Broker:
        return self.access.brokers[self._retries.attempt % len(self.access.brokers)]

    def publish(self, messages: Iterable[tuple[str, bytes]], retain: bool = False) -> bool:
        """Send these now, or never. Returns which."""
        connection = self._connection
        if connection is None or not self.ready or (connection.backlogged and not retain):
            self.dropped += sum(1 for _ in messages)
            return False
        connection.client.publish_together(messages, retain)
        if connection.pinged_at is None and (now := time.monotonic()) - connection.heard_at > _PING_AFTER_S:
            connection.pinged_at = now
            connection.client.ping()
        return True

    def turn(self, deadline: Callable[[], float]) -> None:
        """Wait for messages until `deadline()`, then deliver them until none is left or it has passed."""
        readable = self._wait(deadline() - time.monotonic())
        if connection := self._connection:
            client = connection.client
            if readable:
                connection.heard_at, connection.pinged_at = time.monotonic(), None
                try:
                    client.read_until(deadline)
                except Exception as error:  # the same bytes would come up again, for ever
                    connection.fault = f"the broker sent something that is not MQTT ({error!r})"
            if client.want_write():
                client.loop_write()
            connection.backlogged = client.want_write()
            client.loop_misc()
        if self._connection:
            self._watch(self._connection, time.monotonic())
        else:
            self._connect(time.monotonic())

    def wake(self) -> None:
        """End the wait in `turn`. Safe from any thread, and from a signal handler."""
        with contextlib.suppress(OSError):
            os.write(self._wake_writer, b".")

    def reconnect(self) -> None:
        self._hang_up()
        self._retries.hurry()

    def close(self) -> None:
        self._hang_up()
        reader, writer, self._wake_writer = self._wake_reader, self._wake_writer, -1
        os.close(reader)
        os.close(writer)

    def _move(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state][event]
        if self._connection and self.state in (State.WAITING, State.DIAGNOSING):
            if sock := self._connection.client.socket():
                sock.close()
            self._connection = None

    def _wait(self, timeout_s: float) -> bool:
        poller = select.poll()
        poller.register(self._wake_reader, select.POLLIN)
        if self._connection and (sock := (client := self._connection.client).socket()):
            if client.has_buffered():
                return True
            poller.register(sock, select.POLLIN | select.POLLOUT * client.want_write())
        events = dict(poller.poll(int(max(timeout_s, 0) * 1000)))
        if not events and 0 < timeout_s < 0.001:
            time.sleep(timeout_s)  # poll counts in whole milliseconds
        if events.pop(self._wake_reader, 0):
            os.read(self._wake_reader, 4096)
        return any(event != select.POLLOUT for event in events.values())

    def _connect(self, now: float) -> None:
        if self.state is State.WAITING and now >= self._retries.due_at:
            self._move(Event.DUE)
            self._dialled_as = self.access, self.client_id
            self._in_background(dial)
        elif (outcome := self._outcome) is not None:
            self._outcome = None
            if isinstance(outcome, str):
                self._retries.unreachable()
                self._fail(outcome, now)
                return
            self._move(Event.DIALLED)
            self._connection = _Connection(outcome, now)
            outcome.on_connect, outcome.on_subscribe, outcome.deliver = self._accepted, self._subscribed, self._deliver
            if self._dialled_as != (self.access, self.client_id):
                self.reconnect()

    def _in_background(self, work: Callable[..., BufferedClient | str], *more: object) -> None:
        arguments = self.access, self.broker, self.client_id, self._will, *more

        def run() -> None:
            try:
                self._outcome = work(*arguments)
            except Exception as error:
                self._outcome = failure_causes.explain(error)
            self.wake()

        threading.Thread(target=run, name="mqtt-dial", daemon=True).start()

    def _watch(self, connection: _Connection, now: float) -> None:
        life_s, closed = now - connection.opened_at, connection.client.socket() is None
        unanswered_s = 0 if connection.pinged_at is None else now - connection.pinged_at
        if connection.fault:
            self._fail(connection.fault, now)
        elif self.state is State.GREETING:
            if life_s > (failure_causes.NO_ANSWER_AFTER_S if closed else CONNECT_TIMEOUT_S):
                self._fail(failure_causes.NO_ANSWER, now)
            elif closed and self._throttle.allows(f"diagnosis of {self.broker}"):
                self._move(Event.SHUT_OUT)
                self._in_background(failure_causes.diagnose, connection.client.read_error)
            elif closed:
                self._fail(None, now)
        else:
            self._retries.lasted(life_s)
            if closed:
                self._retries.closed_after(life_s)
                self._fail(failure_causes.eviction(self.client_id) if self.evicted else "the connection was lost", now)
            elif unanswered_s > self.access.keepalive_s:
                self._fail("the broker has not answered for the whole keepalive", now)
            elif self.state is State.READY and unanswered_s > connection.patience_s:
                self._move(Event.UNANSWERED)
                if self._throttle.allows("stalled"):
                    log.warning("the broker has stopped answering; publishing is paused", broker=str(self.broker))
            elif self.state is State.STALLED and connection.pinged_at is None:
                self._move(Event.HEARD)

    def _accepted(self, client: Any, userdata: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if self._connection and reason.is_failure:
            self._connection.fault = failure_causes.refusal(reason, self.client_id)
            return
        client.subscribe([(topic, 0) for topic in self._subscriptions])
        # Some brokers refuse a topic by hanging up. If the last request got no answer, this connection does without.
        self._optional_unanswered = bool(self._optional) and not self._optional_unanswered
        if self._optional_unanswered:
            client.subscribe([(topic, 0) for topic in self._optional])

    def _subscribed(self, client: Any, userdata: Any, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        if not (connection := self._connection) or self.state is not State.GREETING or connection.fault:
            self._optional_unanswered = False
        elif refused := [topic for topic, code in zip(self._subscriptions, reasons, strict=False) if code.is_failure]:
            connection.fault = f"the broker refused the subscription to {', '.join(refused)}; check its ACL"
        else:
            self._move(Event.SUBSCRIBED)
            # A distant broker is not a frozen one.
            connection.patience_s = min(max(_STALLED_AFTER_S, 2 * (time.monotonic() - connection.opened_at)), 2.0)
            self.connects += 1
            if not self.evicted or self._throttle.allows("connected"):
                log.info("connected", broker=str(self.broker))
            self._on_ready()

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            self._on_message(topic, payload, retained)
        except Exception:
            if self._throttle.allows("handler"):
                log.exception("a message could not be handled")

    def _fail(self, cause: str | None, now: float) -> None:
        if cause and self._throttle.allows(f"{self.broker} {cause}"):
            log.warning("no connection to the broker; retrying", broker=str(self.broker), cause=cause)
        self._move(Event.ENDED)
        self._retries.failed(len(self.access.brokers), now)

    def _hang_up(self) -> None:
        if self._connection:
            if self.ready:
                self._connection.client.leave(self._will)
            self._move(Event.ENDED)
