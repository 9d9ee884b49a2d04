"""The chip's registers as Nordic describes them, from the SVD file that pyOCD ships."""

import importlib.metadata
import zipfile
from dataclasses import dataclass
from functools import cache
from xml.etree import ElementTree


@dataclass(frozen=True)
class Field:
    """Some bits of a register, with their named values if they have any."""

    shift: int
    width: int
    values: dict[str, int]

    @property
    def mask(self):
        return (1 << self.width) - 1 << self.shift

    def of(self, value):
        return (value & self.mask) >> self.shift


@dataclass(frozen=True)
class Register:
    """One register, or an array of them four bytes apart. All names are in capitals."""

    name: str
    address: int
    count: int
    access: str
    reset_value: int
    fields: dict[str, Field]

    def allows(self, value):
        reserved = value & ~sum(field.mask for field in self.fields.values())
        named = (field.of(value) in field.values.values() for field in self.fields.values() if field.values)
        return self.access != "read-only" and not reserved and all(named)


@cache
def registers_of(peripheral):
    element = _peripherals()[peripheral]
    return {one.name: one for one in _registers(element.find("registers"), _number(element, "baseAddress"), "")}


def irq_of(peripheral):
    """Its bit in the NVIC, or 0."""
    interrupt = _peripherals()[peripheral].find("interrupt")
    return 0 if interrupt is None else 1 << _number(interrupt, "value")


@cache
def _peripherals():
    archive = importlib.metadata.distribution("pyocd").locate_file("pyocd/debug/svd/svd_data.zip")
    with zipfile.ZipFile(archive) as files:
        device = ElementTree.fromstring(files.read("nrf52840.svd"))
    return {_name(one): one for one in device.iter("peripheral")}


def _registers(parent, base, prefix):
    for cluster in parent.findall("cluster"):
        yield from _registers(cluster, base + _number(cluster, "addressOffset"), f"{prefix}{_name(cluster)}_")
    for register in parent.findall("register"):
        yield Register(
            prefix + _name(register),
            base + _number(register, "addressOffset"),
            _number(register, "dim") or 1,
            register.findtext("access"),
            _number(register, "resetValue"),
            {_name(field): _field(field) for field in register.iter("field")},
        )


def _field(element):
    shift = _number(element, "lsb")
    values = {_name(one): _number(one, "value") for one in element.iter("enumeratedValue")}
    return Field(shift, _number(element, "msb") - shift + 1, values)


def _name(element):
    return element.findtext("name").removesuffix("[%s]").upper()


def _number(element, tag):
    return int(element.findtext(tag, "0"), 0)
