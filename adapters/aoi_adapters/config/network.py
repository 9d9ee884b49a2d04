"""Addresses, passwords and certificates named in the config."""

import os
import re
import ssl
from pathlib import Path

from aoi_adapters import text
from aoi_adapters.config import schema
from aoi_adapters.config.document import ConfigError
from aoi_adapters.errors import InputError, quoted
from aoi_adapters.mqtt.access import Access, Broker

_VARIABLE = re.compile(r"\$(\w+|\{[^}]*\})", re.ASCII)
_BRACED_VARIABLE = re.compile(r"\$(\{[^}]*\})")  # for a name, in which a bare $ is ordinary


def path_of(name: str, config_path: Path, key: str = "state.dir", folder: Path | None = None) -> Path:
    """`$VARIABLES` and `~` are expanded, and a relative path starts at `folder`, or else at the config's."""
    expanded = os.path.expanduser(os.path.expandvars(name))  # noqa: PTH111 (never raises)
    path = (folder or config_path.parent) / expanded
    if not os.path.lexists(path):  # or else what looks like a variable is part of its name
        if cause := _unset_variable(name):
            raise InputError(f"{config_path}: {key}: {cause}")
        if home := re.match("~[^/]*(?=/)", expanded):
            raise InputError(f"{config_path}: {key}: there is no home folder {quoted(home[0])}")
    return path


def _unset_variable(value: str, variable: re.Pattern[str] = _VARIABLE) -> str | None:
    """What is wrong, if `value` names a variable that is not set."""
    for found in variable.finditer(value):
        if (name := found[1].strip("{}")) not in os.environ:
            hint = "; systemd sets it for the service, so set it by hand to the file's folder, /etc/aoictl/<cell>"
            return f"the environment variable {quoted(name)} is not set" + hint * (name == "CREDENTIALS_DIRECTORY")
    return None


def _expanded(value: str, key: str, variable: re.Pattern[str] = _VARIABLE) -> str:
    if cause := _unset_variable(value, variable):
        raise ConfigError(cause, key=key)
    return variable.sub(lambda found: os.environ[found[1].strip("{}")], value)


def listen_of(listen: str) -> tuple[str, int]:
    host, _, port = _expanded(listen, "http.listen").strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535) or "/" in host:
        raise ConfigError(f"expected HOST:PORT, such as 127.0.0.1:9650, not {quoted(listen)}", key="http.listen")
    return host.strip("[]") or "127.0.0.1", int(port)


def brokers_of(mqtt: schema.Mqtt, section: str = "mqtt") -> tuple[Broker, ...]:
    """`section` is where these keys stand in the config."""
    urls = [mqtt.url] if isinstance(mqtt.url, str) else mqtt.url or []
    try:
        # A login is refused as it stands: what follows a $ in its password must not be named.
        brokers = tuple(Broker.parse(url if "@" in url else _expanded(url, f"{section}.url")) for url in urls)
    except ValueError as error:
        raise ConfigError(str(error), key=f"{section}.url") from None
    if mqtt.tls != schema.Tls() and not (brokers and all(broker.tls for broker in brokers)):
        raise ConfigError("certificates are given, so every mqtt.url must begin with mqtts://", key=f"{section}.tls")
    if mqtt.tls.key_file and not mqtt.tls.cert_file:
        raise ConfigError("needs cert_file too", key=f"{section}.tls.key_file")
    if mqtt.password_file and mqtt.password_env:
        raise ConfigError("give only one of password_file and password_env", key=f"{section}.password_env")
    if (mqtt.password_file or mqtt.password_env) and not mqtt.username:
        raise ConfigError("a password needs a username", key=f"{section}.username")
    if mqtt.username and not brokers:
        raise ConfigError("needs mqtt.url: the embedded broker has no logins", key=f"{section}.username")
    return brokers


def access_of(mqtt: schema.Mqtt, brokers: tuple[Broker, ...], config_path: Path, section: str = "mqtt") -> Access:
    tls = _tls_context(mqtt.tls, config_path, section) if any(broker.tls for broker in brokers) else None
    username = mqtt.username and _expanded(mqtt.username, f"{section}.username", _BRACED_VARIABLE)
    return Access(brokers, mqtt.keepalive_s, username, _password(mqtt, config_path, section), tls, section)


def _password(mqtt: schema.Mqtt, config_path: Path, section: str) -> str | None:
    if mqtt.password_env:
        if mqtt.password_env not in os.environ:
            # Not quoted, in case the password itself was typed here.
            raise ConfigError("the environment variable that it names is not set", key=f"{section}.password_env")
        return os.environ[mqtt.password_env]
    if not mqtt.password_file:
        return None
    path = path_of(mqtt.password_file, config_path, f"{section}.password_file")
    try:
        return text.decode(text.read_bytes(path, 1 << 20), str(path)).rstrip("\n")
    except InputError as error:
        raise ConfigError(str(error), key=f"{section}.password_file") from None


def _tls_context(tls: schema.Tls, config_path: Path, section: str) -> ssl.SSLContext:
    paths = {
        key: path_of(name, config_path, f"{section}.tls.{key}")
        for key in ("ca_file", "cert_file", "key_file")
        if (name := getattr(tls, key))
    }
    for key, path in paths.items():
        try:
            text.read_bytes(path, 16 << 20)
        except InputError as error:
            raise ConfigError(str(error), key=f"{section}.tls.{key}") from None
    try:
        context = ssl.create_default_context(cafile=paths.get("ca_file"))
    except ssl.SSLError:
        raise ConfigError(f"{paths['ca_file']} holds no PEM certificate", key=f"{section}.tls.ca_file") from None
    if "cert_file" in paths:
        try:
            # The empty passphrase stops OpenSSL from asking at the terminal.
            context.load_cert_chain(paths["cert_file"], paths.get("key_file"), password=lambda: "")
        except ssl.SSLError as error:
            mismatch = error.reason == "KEY_VALUES_MISMATCH"
            cause = "does not match the key" if mismatch else "and the key must be PEM, with no passphrase"
            raise ConfigError(f"the certificate {paths['cert_file']} {cause}", key=f"{section}.tls.cert_file") from None
    return context
