import re
from pathlib import Path

import pytest

from .emulator import svd

HEADER = (Path(__file__).parents[1] / "src/registers.h").read_text()
DEFINITIONS = dict(re.findall(r"^#define (\w+) (.+)$", HEADER, re.MULTILINE))


def value_of(definition):
    if address := re.fullmatch(r"REGISTER\((\w+)\)", definition):
        return int(address[1], 16)
    value, shift = re.fullmatch(r"\((\w+)u << (\d+)\)", definition).groups()
    return int(value, 0) << int(shift)


def names_in(peripheral):
    """Each name that the header may define for this peripheral, with its value by the SVD."""
    names = {f"{peripheral}_IRQ": svd.irq_of(peripheral)}
    for register in svd.registers_of(peripheral).values():
        names[f"{peripheral}_{register.name}"] = register.address
        for field_name, field in register.fields.items():
            prefix = f"{peripheral}_{register.name}_{field_name}"
            names[prefix] = 1 << field.shift
            names |= {f"{prefix}_{name}": value << field.shift for name, value in field.values.items()}
    return names


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_definition_is_as_the_svd_has_it(name):
    assert value_of(DEFINITIONS[name]) == names_in(name.split("_")[0])[name]


def test_the_header_has_no_definition_that_escapes_the_check():
    assert set(re.findall(r"#\s*define\s+(\w+)", HEADER)) - set(DEFINITIONS) == {"REGISTERS_H", "REGISTER"}
