"""One paho client for one connection attempt, and plain words for how attempts fail."""

import socket
import ssl

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from aoi_adapters.mqtt.access import Access, Broker

CONNECT_TIMEOUT_S = 5.0


class BufferedClient(Client):
    """Reads the socket in large pieces. paho alone makes three system calls for each message."""

    _buffer = b""
    _offset = 0
    read_error: OSError | None = None  # paho swallows these, and a TLS alert is worth reporting

    def has_buffered(self) -> bool:
        if self._offset < len(self._buffer):
            return True
        sock = self.socket()
        return isinstance(sock, ssl.SSLSocket) and sock.pending() > 0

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


def dial(access: Access, broker: Broker, client_id: str, will: tuple[str, bytes] | None) -> BufferedClient:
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


def explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted: {error.verify_message}; check mqtt.tls.ca_file and the host"
    if isinstance(error, ssl.SSLError):
        reason = (error.reason or str(error)).lower().replace("_", " ")
        if "alert" in reason and ("certificate" in reason or "unknown ca" in reason):
            return f"the broker refused our client certificate ({reason}); check mqtt.tls.cert_file"
        return f"TLS failed ({reason}); is this the broker's TLS port?"
    if isinstance(error, socket.gaierror):
        return f"the host name does not resolve: {error.strerror}"
    return getattr(error, "strerror", None) or str(error)
