"""Which names every broker accepts, in a topic and as a client id."""

import hashlib
import os
import re

from aoi_adapters.errors import quoted

MAX_NAME_LENGTH = 128


def unfit_for_topic(name: str) -> str | None:
    """Why `name` cannot be one level of a topic on every broker, if it cannot."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        return f"must be 1 to {MAX_NAME_LENGTH} characters long"
    for character in name:
        if character in "/+#" or character.isspace() or not character.isprintable():
            return f"{quoted(name)} cannot be part of an MQTT topic, because it holds {character!r}"
    # NATS takes a lone * or > for a wildcard, and splits at dots.
    if {"*", ">"} & set(name.split(".")) or not name.strip("."):
        return f"{quoted(name)} cannot be part of an MQTT topic on a NATS broker"
    return None


def client_id(role: str, cell: str) -> str:
    """Distinct for each cell, and plain enough for any broker."""
    return f"{role}-{plain_id(cell)}"


def plain_id(name: str) -> str:
    """`name` in the characters that every broker takes in a client id. Distinct names stay distinct."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return name if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def unique_client_id(role: str, cell: str) -> str:
    """A client id for a tool of which several may run at once without evicting each other."""
    return f"{client_id(role, cell)}-{os.urandom(4).hex()}"
