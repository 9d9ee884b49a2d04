import pytest

from aoi_adapters.protocol.update_value import value_of


@pytest.mark.parametrize(
    ("payload", "value"),
    [
        (b'{"slot": 7, "value": {"t": [21.50, "a"]}}', b'{"t": [21.50, "a"]}'),
        (b'{"value":nan,"slot":7.0}\0junk', b"null"),
        (b'{"slot": 7}', b""),
        (b'{"slot": 7, "value": ', b""),
        (b"[1]", b""),
        (b'{"value": ' + b"[" * 100_000 + b"]" * 100_000 + b"}", b""),
    ],
    ids=["as it was sent", "printf", "absent", "cut short", "no object", "too deep"],
)
def test_the_value_is_passed_on_as_text_or_is_empty(payload, value):
    assert value_of(payload) == value
