"""A connection to a broker that keeps itself up, and never blocks its caller or queues for later.

One thread drives it by calling `turn`. Whatever blocks happens on another. `TRANSITIONS` has its life cycle.
"""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from typing import Any

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from aoi_adapters.logs import Throttle, log
from aoi_adapters.mqtt import failure_causes
from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.mqtt.backoff import Backoff
from aoi_adapters.mqtt.client import CONNECT_TIMEOUT_S, Client, Poller, Will


class State(Enum):
    """How far a connection has come."""

    WAITING = auto()  # for the next attempt to fall due
    CONNECTING = auto()  # DNS, TCP and TLS, on another thread
    LOGGING_IN = auto()  # the login and the subscriptions await their answers
    DIAGNOSING = auto()  # the broker closed the connection and gave no reason; another thread finds out why
    READY = auto()
    STALLED = auto()  # connected, but the broker does not answer, so nothing is published


class Event(Enum):
    """What changes the state of a connection."""

    DUE = auto()
    CONNECTED = auto()
    CLOSED_EARLY = auto()
    SUBSCRIBED = auto()
    UNANSWERED = auto()
    ANSWERED = auto()
    ENDED = auto()  # by a failure, or by us


TRANSITIONS = {
    State.WAITING: {Event.DUE: State.CONNECTING},
    State.CONNECTING: {Event.CONNECTED: State.LOGGING_IN, Event.ENDED: State.WAITING},
    State.LOGGING_IN: {Event.SUBSCRIBED: State.READY, Event.CLOSED_EARLY: State.DIAGNOSING, Event.ENDED: State.WAITING},
    State.DIAGNOSING: {Event.ENDED: State.WAITING},
    State.READY: {Event.UNANSWERED: State.STALLED, Event.ENDED: State.WAITING},
    State.STALLED: {Event.ANSWERED: State.READY, Event.ENDED: State.WAITING},
}


class BrokerConnection:
    """An MQTT client at QoS 0 that reconnects and resubscribes by itself."""

    def __init__(
        self,
        access: Access,
        client_id: str,
        subscriptions: list[str],
        on_message: Callable[[str, bytes, bool], None],
        on_ready: Callable[[], None] = lambda: None,
        will: Will | None = None,
        optional_subscriptions: Sequence[str] = (),
        purpose: str | None = None,
    ) -> None:
        """`on_ready` is called once for each connection. Optional subscriptions that are refused are left out.

        `purpose` goes into the log, to tell this connection from another in the same process.
        """
        self.access = access  # may be replaced; it applies from the next connection
        self.client_id = client_id
        self.optional_subscriptions = optional_subscriptions
        self.connects = 0
        self.dropped = 0  # messages not sent
        self.state = State.WAITING
        self._subscriptions, self._will = subscriptions, will
        self._on_message, self._on_ready = on_message, on_ready
        self._purpose = {"purpose": purpose} if purpose else {}
        self._throttle, self._backoff = Throttle(), Backoff()
        self._poller = Poller()
        self._client: Client | None = None
        self._outcome: Client | str | None = None  # from the other thread: a client, or why there is none
        self._connecting_as = access, client_id
        self._optional_unanswered = self._without_optional = False

    @property
    def ready(self) -> bool:
        """Connected, subscribed, and the broker is answering."""
        return self.state is State.READY

    @property
    def backlogged(self) -> bool:
        """At the end of the last turn, the broker had not taken all that was published."""
        return self._client is not None and self._client.backlogged

    @property
    def has_unread(self) -> bool:
        """The last turn ended before all that had arrived was delivered."""
        return self._client is not None and self._client.has_unread

    @property
    def evicted(self) -> bool:
        """Another client seems to be using our client id."""
        return self._backoff.evicted

    @property
    def broker(self) -> Broker:
        return self.access.brokers[self._backoff.attempt % len(self.access.brokers)]

    def publish(self, messages: Iterable[tuple[str, bytes]], retain: bool = False) -> bool:
        """Send these now, or never. Returns which."""
        client = self._client
        if client is None or not self.ready or (client.backlogged and not retain):
            self.dropped += sum(1 for _ in messages)
            return False
        client.publish(messages, retain)
        return True

    def subscribe(self, topic: str) -> None:
        """Subscribe now to one of its subscriptions. Each time, the broker sends the retained messages again."""
        is_allowed = topic in self._subscriptions or not self._without_optional
        if self._client and self.state is not State.LOGGING_IN and is_allowed:
            self._client.paho.subscribe(topic)

    def turn(self, deadline: Callable[[], float]) -> None:
        """Wait for messages until `deadline()`, then deliver them until none is left or it has passed."""
        readable = self._poller.wait(self._client, deadline() - time.monotonic())
        if client := self._client:
            if readable:
                client.receive(self._deliver, deadline)
            client.flush()
        if self._client:
            self._check(self._client, time.monotonic())
        else:
            self._connect(time.monotonic())

    def wake(self) -> None:
        """End the wait in `turn`. Safe from any thread, and from a signal handler."""
        self._poller.wake()

    def reconnect(self) -> None:
        self._disconnect()
        self._backoff.reset()

    def close(self) -> None:
        self._disconnect()
        self._poller.close()

    @property
    def _log_fields(self) -> dict[str, str]:
        return {"broker": str(self.broker)} | self._purpose

    def _move(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state][event]
        if self._client and self.state in (State.WAITING, State.DIAGNOSING):
            if sock := self._client.socket:
                sock.close()
            self._client = None

    def _connect(self, now: float) -> None:
        if self.state is State.WAITING and now >= self._backoff.due_at:
            self._move(Event.DUE)
            self._connecting_as = self.access, self.client_id
            self._in_background(Client)
        elif (outcome := self._outcome) is not None:
            self._outcome = None
            if isinstance(outcome, str):
                self._backoff.unreachable()
                self._fail(outcome, now)
                return
            self._move(Event.CONNECTED)
            self._client, outcome.opened_at = outcome, now
            outcome.paho.on_connect, outcome.paho.on_subscribe = self._accepted, self._subscribed
            if self._connecting_as != (self.access, self.client_id):
                self.reconnect()

    def _in_background(self, work: Callable[[Access, Broker, str, Will | None], Client | str]) -> None:
        access, broker, client_id = self.access, self.broker, self.client_id

        def run() -> None:
            try:
                self._outcome = work(access, broker, client_id, self._will)
            except Exception as error:
                self._outcome = failure_causes.explain(error, access.section)
            self.wake()

        threading.Thread(target=run, name="mqtt-connect", daemon=True).start()

    def _check(self, client: Client, now: float) -> None:
        uptime_s, closed = now - client.opened_at, client.socket is None
        unanswered_s = 0 if client.pinged_at is None else now - client.pinged_at
        if client.fault:
            self._fail(client.fault, now)
        elif self.state is State.LOGGING_IN:
            if uptime_s > (failure_causes.NO_ANSWER_AFTER_S if closed else CONNECT_TIMEOUT_S):
                self._fail(failure_causes.NO_ANSWER, now)
            elif closed and self._throttle.allows(f"diagnosis of {self.broker}"):
                self._move(Event.CLOSED_EARLY)
                self._in_background(failure_causes.diagnose)
            elif closed:
                self._fail(None, now)
        else:
            self._backoff.lasted(uptime_s)
            if closed:
                self._backoff.closed_after(uptime_s)
                self._fail(failure_causes.eviction(self.client_id) if self.evicted else "the connection was lost", now)
            elif unanswered_s > self.access.keepalive_s:
                self._fail("the broker has not answered for the whole keepalive", now)
            elif self.state is State.READY and unanswered_s > client.stalled_after_s:
                self._move(Event.UNANSWERED)
                if self._throttle.allows("stalled"):
                    log.warning("the broker has stopped answering; publishing is paused", **self._log_fields)
            elif self.state is State.STALLED and client.pinged_at is None:
                self._move(Event.ANSWERED)

    def _accepted(self, paho: Any, userdata: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if self._client and reason.is_failure:
            self._client.fault = failure_causes.refusal(reason, self.client_id, self.access.section)
            return
        paho.subscribe([(topic, 0) for topic in self._subscriptions])
        # Some brokers refuse a topic by disconnecting. If the last request got no answer, this connection does without.
        self._without_optional = self._optional_unanswered
        self._optional_unanswered = bool(self.optional_subscriptions) and not self._without_optional
        if self._optional_unanswered:
            paho.subscribe([(topic, 0) for topic in self.optional_subscriptions])

    def _subscribed(self, paho: Any, userdata: Any, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        if not (client := self._client) or self.state is not State.LOGGING_IN or client.fault:
            self._optional_unanswered = False
        elif refused := [topic for topic, code in zip(self._subscriptions, reasons, strict=False) if code.is_failure]:
            client.fault = f"the broker refused the subscription to {', '.join(refused)}; check its ACL"
        else:
            self._move(Event.SUBSCRIBED)
            client.logged_in(time.monotonic())
            self.connects += 1
            if not self.evicted or self._throttle.allows("connected"):
                log.info("connected", **self._log_fields)
            self._announce(client)

    def _announce(self, client: Client) -> None:
        try:
            self._on_ready()
        except Exception:
            # What it left undone is done only on connecting, so connect again.
            client.fault = "an error of our own followed the login"
            if self._throttle.allows("on_ready"):
                log.exception("a new connection could not be set up")

    def _deliver(self, message: MQTTMessage) -> None:
        try:
            self._on_message(message.topic, bytes(message.payload), bool(message.retain))
        except Exception:
            if self._throttle.allows("handler"):
                log.exception("a message could not be handled")

    def _fail(self, cause: str | None, now: float) -> None:
        if cause and self._throttle.allows(f"{self.broker} {cause}"):
            log.warning("no connection to the broker; retrying", **self._log_fields, cause=cause)
        self._move(Event.ENDED)
        self._backoff.failed(len(self.access.brokers), now)

    def _disconnect(self) -> None:
        if self._client:
            if self.ready:
                self._client.disconnect()
            self._move(Event.ENDED)
