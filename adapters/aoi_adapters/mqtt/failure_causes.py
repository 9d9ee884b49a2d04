"""Plain words for why a connection to a broker failed."""

import contextlib
import socket
import ssl

from paho.mqtt.reasoncodes import ReasonCode

from aoi_adapters.mqtt.access import Access, Broker
from aoi_adapters.mqtt.client import CONNECT_TIMEOUT_S, Client, Will

# NATS cannot store a session without a quorum. It disconnects, either at once or after some seconds.
_QUORUM = "if it is part of a cluster, that may have no quorum: most of its nodes must be up"
NO_ANSWER = f"the broker took the connection but does not answer; {_QUORUM}"
NO_ANSWER_AFTER_S = 3.0  # a broker that refuses us does so well within it


def explain(error: Exception, section: str) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        hint = f"check {section}.tls.ca_file and the host"
        return f"the broker's certificate is not trusted: {error.verify_message}; {hint}"
    if isinstance(error, ssl.SSLError):
        reason = (error.reason or str(error)).lower().replace("_", " ")
        if "alert" in reason and ("certificate" in reason or "unknown ca" in reason):
            return f"the broker refused our client certificate ({reason}); check {section}.tls.cert_file"
        return f"TLS failed ({reason}); is this the broker's TLS port?"
    if isinstance(error, socket.gaierror):
        return f"the host name does not resolve: {error.strerror}"
    return getattr(error, "strerror", None) or str(error)


def refusal(reason: ReasonCode, client_id: str, section: str) -> str:
    if reason in ("Not authorized", "Bad user name or password"):
        return f"the broker refused the login ({reason}); check {section}.username and the password"
    if reason == "Client identifier not valid":
        return f"the broker refused the client id {client_id!r}; keep {section}.client_id to letters, digits, - and _"
    return f"the broker refused the connection ({reason})"


def eviction(client_id: str) -> str:
    return (
        f"the broker keeps closing new connections: is another client using the client id {client_id!r}? "
        "If it is a second controller of this cell, stop one of the two"
    )


def diagnose(access: Access, broker: Broker, client_id: str, will: Will | None) -> str:
    """Why the broker disconnected before it had accepted us. MQTT 3.1.1 gives no reason, so this probes, and blocks."""
    if not broker.tls and _speaks_tls(broker):
        return f"the broker speaks TLS on this port; begin {access.section}.url with mqtts://"
    if broker.tls and (alert := _tls_alert(access, broker)):
        return explain(alert, access.section)
    # With the will once more, because a broker that was only restarting now answers either way.
    if will and _answers(access, broker, client_id, None) and not _answers(access, broker, client_id, will):
        return (
            "the broker refuses a retained will, and status, config and bookings all need retained messages; "
            "allow them (in Mosquitto, retain_available true)"
        )
    hint = "it may want a client certificate; or" if broker.tls else "its log should say why;"
    return f"the broker closed the connection before accepting us, and gave no reason; {hint} {_QUORUM}"


def _speaks_tls(broker: Broker) -> bool:
    """Sends a TLS hello and nothing more. Both a hello and an alert in reply are records of version 3."""
    hello = ssl.MemoryBIO()
    with contextlib.suppress(ssl.SSLWantReadError):
        ssl.create_default_context().wrap_bio(ssl.MemoryBIO(), hello, server_hostname=broker.host).do_handshake()
    try:
        with socket.create_connection((broker.host, broker.port), CONNECT_TIMEOUT_S) as sock:
            sock.sendall(hello.read())
            return sock.recv(2) in (b"\x16\x03", b"\x15\x03")
    except OSError:
        return False


def _tls_alert(access: Access, broker: Broker) -> ssl.SSLError | None:
    """In TLS 1.3 a client certificate is refused after the handshake, by an alert that paho does not pass on."""
    context = access.tls or ssl.create_default_context()
    try:
        with (
            socket.create_connection((broker.host, broker.port), NO_ANSWER_AFTER_S) as plain,
            context.wrap_socket(plain, server_hostname=broker.host) as sock,
        ):
            sock.recv(1)
    except ssl.SSLError as error:
        return error if "ALERT" in (error.reason or "") else None
    except OSError:
        pass
    return None


def _answers(access: Access, broker: Broker, client_id: str, will: Will | None) -> bool:
    answers: list[object] = []
    with contextlib.suppress(Exception):
        client = Client(access, broker, client_id, will)
        client.paho.on_connect = lambda *answer: answers.append(answer)
        client.wait_until(lambda: answers, NO_ANSWER_AFTER_S)
        client.paho.disconnect()
    return bool(answers)
