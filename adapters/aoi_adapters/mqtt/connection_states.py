"""The states of a connection to a broker, and what moves it from one to another."""

from enum import Enum, auto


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
