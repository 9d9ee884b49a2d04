"""`aoictl check`."""

import os
from typing import TYPE_CHECKING

import typer

from aoi_adapters.cli.terminal import ConfigPath, Version
from aoi_adapters.units import counted

if TYPE_CHECKING:
    from aoi_adapters.config import Config


def check(config: ConfigPath, version: Version = False) -> None:
    """Validate a config, with the password and certificates that it names, and the cell's key."""
    from aoi_adapters.cli.steering_notes import steering_notes
    from aoi_adapters.config import load_config
    from aoi_adapters.config.radio_limits import band_warning

    loaded = load_config(config)
    _ = loaded.access(), loaded.publishing_access(), loaded.state_dir  # each raises if what it names is missing
    log_path = loaded.decision_log_path
    sink_warnings, sink_notes = _check_sink(loaded)
    for warning in filter(None, [*loaded.warnings, band_warning(loaded.settings, loaded.plan), *sink_warnings]):
        typer.echo(f"warning: {warning}", err=True)
    typer.echo(f"{config}: ok. Cell {loaded.cell}: {_summary(loaded)}.")
    if log_path:
        typer.echo(f"Decisions are logged to {log_path}.")
    for note in sink_notes + (steering_notes(loaded) if loaded.settings.lorawan else []):
        typer.echo(note)


def _summary(config: "Config") -> str:
    plan = config.plan
    if lorawan := config.settings.lorawan:
        steered = sum(sensor.steering is not None for sensor in plan.sensors)
        others = "; any other that is heard will be watched" if lorawan.watch_all else ""
        fate = "to be restored" if lorawan.restore_intervals else "steered"
        return f"{counted(len(plan.sensors), 'LoRaWAN device')}, {steered} of them {fate}{others}"
    return (
        f"{counted(len(plan.sensors), 'sensor')}, {plan.policy} policy; the limits need at least "
        f"{plan.least_rate.sum():.3g} of {counted(plan.subchannels, 'subchannel')} a slot"
    )


def _check_sink(config: "Config") -> tuple[list[str], list[str]]:
    """Warnings and notes for a cell that may have our sink: one with `to_send` sensors on the gateway's clock."""
    from aoi_adapters.bridge.key_file import key_path, read_key
    from aoi_adapters.bridge.packet_size import packet_size_warning, value_rule
    from aoi_adapters.bridge.window import longest_limits, window_warning

    if config.plan.timing.clock != "gateway" or not config.plan.booked:
        return [], []
    key_file = key_path(config.path)
    has_key = os.path.lexists(key_file)
    if os.access(key_file, os.R_OK):  # it may be readable by the bridge alone
        read_key(key_file)
    link = "secured" if has_key else "open until you run `aoictl provision`"
    warnings = [packet_size_warning(config, has_key), window_warning(config.plan)]
    notes = [f"The radio link is {link}: {value_rule(has_key)}.", longest_limits(config.plan)]
    return list(filter(None, warnings)), list(filter(None, notes))
