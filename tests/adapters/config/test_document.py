import pytest

from aoi_adapters.config.document import ConfigError, parse


@pytest.mark.parametrize(
    ("text", "tag"),
    [
        ("username: !secret user", "!secret"),
        ("sensors: !include sensors.yaml", "!include"),
        ("mqtt: !ENV {url: a}", "!ENV"),
        ("!env key: 1", "!env"),
        ("id: !!binary aGk=", "!!binary"),
        ("id: !a1b2c3d4", "!a1b2c3d4"),
    ],
)
def test_an_unknown_tag_is_refused_by_name(text, tag):
    with pytest.raises(ConfigError, match=f"unknown tag '{tag}'") as refusal:
        parse(f"cell: a\n{text}\n")
    assert refusal.value.line == 2


def test_yamls_own_tags_and_a_quoted_mark_are_harmless():
    items = parse("!!seq [!!str 0012, !!float 1e3, ! no, '!secret']").value
    assert [item.value for item in items] == ["0012", "1e3", "no", "!secret"]


def test_a_no_break_space_from_a_web_page_is_named_at_its_line():
    with pytest.raises(ConfigError, match="no-break space") as refusal:
        parse("cell:\N{NO-BREAK SPACE}a\nslot: {}\n")
    assert refusal.value.line == 1
