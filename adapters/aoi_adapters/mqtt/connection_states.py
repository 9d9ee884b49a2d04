"""The states of a link to a broker, and what moves it from one to another."""

from enum import Enum, auto


class State(Enum):
    WAITING = auto()  # for the next attempt to fall due
    DIALLING = auto()  # DNS, TCP and TLS, on another thread
    GREETING = auto()  # the login and the subscriptions await their answers
    DIAGNOSING = auto()  # the broker hung up without a word; another thread finds out why
    READY = auto()
    STALLED = auto()  # connected, but the broker does not answer, so nothing is published


class Event(Enum):
    DUE = auto()
    DIALLED = auto()
    SHUT_OUT = auto()
    SUBSCRIBED = auto()
    UNANSWERED = auto()
    HEARD = auto()
    ENDED = auto()  # by a failure, or by us


TRANSITIONS = {
    State.WAITING: {Event.DUE: State.DIALLING},
    State.DIALLING: {Event.DIALLED: State.GREETING, Event.ENDED: State.WAITING},
    State.GREETING: {Event.SUBSCRIBED: State.READY, Event.SHUT_OUT: State.DIAGNOSING, Event.ENDED: State.WAITING},
    State.DIAGNOSING: {Event.ENDED: State.WAITING},
    State.READY: {Event.UNANSWERED: State.STALLED, Event.ENDED: State.WAITING},
    State.STALLED: {Event.HEARD: State.READY, Event.ENDED: State.WAITING},
}
