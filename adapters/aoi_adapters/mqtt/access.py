"""The addresses of brokers, and the credentials for them."""

import re
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

_USES_TLS = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True, "tls": True}
_EXPECTED = "expected mqtt://HOST[:PORT] or mqtts://HOST[:PORT]"


@dataclass(frozen=True)
class Broker:
    """The address of one broker."""

    host: str
    port: int
    tls: bool = False

    @classmethod
    def parse(cls, url: str) -> Self:
        """Errors never quote the URL, which may hold a password."""
        if "@" in url:
            raise ValueError("must not hold a login; use mqtt.username with mqtt.password_file or password_env")
        # Never guess: a scheme taken for plain MQTT would send the password in clear text.
        if (named := re.match(r"\s*([a-z][a-z0-9+.-]{0,19})://", url.lower())) and named[1] not in _USES_TLS:
            raise ValueError(f"{_EXPECTED}; the scheme {named[1]}:// is not supported")
        try:
            parts = urlsplit(url.strip())
            tls = _USES_TLS[parts.scheme]
            if parts.hostname and parts.path in ("", "/") and not parts.query and parts.port != 0:
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or (8883 if tls else 1883), tls)
        except (ValueError, KeyError):
            pass
        raise ValueError(_EXPECTED)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


@dataclass(frozen=True)
class Access:
    """The brokers to try in turn, and the settings and credentials that they share."""

    brokers: tuple[Broker, ...]
    keepalive_s: int = 10
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    section: str = "mqtt"  # of the config, so that a message can say which keys to check
