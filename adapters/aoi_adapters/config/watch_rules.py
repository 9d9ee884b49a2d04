"""Which of `watch_all`'s settings a LoRaWAN device gets, going by its profile and its tags."""

from collections.abc import Mapping
from fnmatch import fnmatchcase

from aoi_adapters.config import schema
from aoi_adapters.config.radios import given

_KEYS = schema.Watched.__struct_fields__


def rule_for(watch_all: schema.WatchAll, profile: str, tags: Mapping[str, str]) -> schema.WatchRule | None:
    """The first whose conditions all hold."""
    for rule in watch_all.rules:
        has_tags = all(name in tags and _matches(tags[name], pattern) for name, pattern in (rule.tags or {}).items())
        if has_tags and _matches(profile, rule.profile or "*"):
            return rule
    return None


def entry_under(watch_all: schema.WatchAll, rule: schema.WatchRule | None, sensor_id: str = "") -> schema.Sensor:
    """What such a device's entry would be, if it were listed."""
    return schema.Sensor(id=sensor_id, **given(_KEYS, watch_all, rule or watch_all))


def hidden_rules(watch_all: schema.WatchAll) -> list[int]:
    """The places of those that can never be the first to match."""
    rules = enumerate(watch_all.rules)
    return [place for place, one in rules if rule_for(watch_all, one.profile or "*", one.tags or {}) is not one]


def _matches(text: str, pattern: str) -> bool:
    """Only `*` and `?` are special, since profiles' names often hold brackets."""
    return fnmatchcase(text.strip().casefold(), pattern.strip().casefold().replace("[", "[[]"))
