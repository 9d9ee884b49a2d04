"""YAML as a tree of untyped text, with line numbers.

YAML's own typing would turn the id `0012` into 10 and `no` into false, and leave `180e3` a string.
Here every scalar stays as typed, until the schema says what it should be.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from aoi_adapters.errors import quoted

MAX_DEPTH = 16
MAX_VALUES = 1_000_000  # with aliases expanded
# YAML's own tags only repeat what the schema says. Any other asks for something that we would not do.
_YAML = "tag:yaml.org,2002:"
_HARMLESS_TAGS = {None, "!", *(_YAML + name for name in ("str", "int", "float", "bool", "null", "seq", "map", "merge"))}


class ConfigError(Exception):
    """Something wrong at one place in the file."""

    def __init__(self, cause: str, line: int | None = None, key: str = "") -> None:
        super().__init__(cause)
        self.line, self.key = line, key


@dataclass(slots=True)
class Node:
    """One value in the file, with where it stands."""

    value: "str | list[Node] | dict[str, Node]"
    line: int
    plain: bool = False  # an unquoted scalar
    size: int = 1


def parse(text: str) -> Node:
    # libyaml's event parser is fast and, unlike its composer, does not recurse.
    events = yaml.parse(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    try:
        documents = [
            _node(next(events), events, {}, 0) for event in events if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        # The error's own text quotes the line, which may hold a secret.
        mark = error.problem_mark
        line = mark.line + 1 if mark else None
        indent = (text.split("\n") + [""] * 2)[mark.line][: mark.column + 1] if mark and mark.line < 1e7 else ""
        hint = "; indent with spaces, not tabs" if "\t" in indent else ""
        if (pasted := text.find(":\N{NO-BREAK SPACE}")) >= 0:  # the parser trips only on a later line
            line, hint = text.count("\n", 0, pasted) + 1, "; a colon is followed by a no-break space, not a plain one"
        raise ConfigError(f"not valid YAML: {error.problem}{hint}", line) from None
    except yaml.YAMLError as error:
        raise ConfigError(f"not valid YAML: {getattr(error, 'reason', 'unreadable text')}") from None
    documents = [document for document in documents if document.value != ""]
    if not documents:
        raise ConfigError("the file is empty; `aoictl init` writes a starter config")
    if len(documents) > 1:
        raise ConfigError("a second YAML document begins here; a file describes one cell", documents[1].line)
    return documents[0]


def _node(event: Any, events: Iterator[Any], anchors: dict[str, Node], depth: int) -> Node:
    line = event.start_mark.line + 1
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise ConfigError(f"the alias {quoted(str(event.anchor))} has no complete anchor before it", line)
        return anchors[event.anchor]
    if event.tag not in _HARMLESS_TAGS:
        tag = quoted(event.tag.replace(_YAML, "!!"))
        raise ConfigError(f"unknown tag {tag}; write the value itself, in quotes if it begins with !", line)
    if isinstance(event, yaml.ScalarEvent):
        node = Node(event.value, line, plain=not event.style)
    elif depth >= MAX_DEPTH:
        raise ConfigError(f"nested more than {MAX_DEPTH} levels deep", line)
    else:
        children, size = [], 1
        while not isinstance(child := next(events), yaml.CollectionEndEvent):
            children.append(_node(child, events, anchors, depth + 1))
            size += children[-1].size
            if size > MAX_VALUES:
                raise ConfigError(f"more than {MAX_VALUES:,} values once aliases are expanded", line)
        node = Node(_mapping(children) if isinstance(event, yaml.MappingStartEvent) else children, line, size=size)
    if event.anchor:
        anchors[event.anchor] = node
    return node


def _mapping(children: list[Node]) -> dict[str, Node]:
    merged: dict[str, Node] = {}
    own: dict[str, Node] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.value, str):
            raise ConfigError("a key must be plain text", key.line)
        if key.value == "<<":
            for source in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(source.value, dict):
                    raise ConfigError("`<<` merges mappings only", key.line)
                merged = source.value | merged
        elif key.value in own:
            raise ConfigError(f"duplicate key {quoted(key.value)}, first on line {own[key.value].line}", key.line)
        else:
            own[key.value] = Node(value.value, key.line, value.plain, value.size)
    return merged | own


def line_of(root: Node, key: str) -> int | None:
    """The line of a key such as `sensors[2].id`, or of its nearest parent in the file."""
    node, line = root, None
    for part in key.replace("]", "").replace("[", ".").split("."):
        if isinstance(node.value, dict) and part in node.value:
            node = node.value[part]
        elif isinstance(node.value, list) and part.isdigit():
            node = node.value[int(part)]
        else:
            break
        line = node.line
    return line
