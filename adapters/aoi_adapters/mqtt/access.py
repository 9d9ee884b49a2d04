"""Where the brokers are, and how to get in."""

import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False

    @classmethod
    def parse(cls, url: str) -> Self:
        """Errors never quote the URL, which may hold a password."""
        if "@" in url:
            raise ValueError("must not hold a login; use mqtt.username with mqtt.password_file or password_env")
        try:
            parts = urlsplit(url.strip())
            if parts.hostname and parts.path in ("", "/") and not parts.query and parts.port != 0:
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme], parts.scheme == "mqtts")
        except (ValueError, KeyError):
            pass
        raise ValueError("expected mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


@dataclass(frozen=True)
class Access:
    brokers: tuple[Broker, ...]
    keepalive_s: int = 10
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
