"""`aoictl check`."""

import os

import typer

from aoi_adapters.cli.terminal import ConfigPath, Version


def check(config: ConfigPath, version: Version = False) -> None:
    """Validate a config, with the password and certificates that it names."""
    from aoi_adapters.bridge.key_file import key_path
    from aoi_adapters.bridge.packet_size import packet_size_warning
    from aoi_adapters.bridge.window import longest_limits, window_warning
    from aoi_adapters.config import load_config

    loaded = load_config(config)
    _ = loaded.access(), loaded.publishing_access(), loaded.state_dir  # each raises if what it names is missing
    plan, has_key = loaded.plan, os.path.lexists(key_path(config))
    for warning in filter(None, [*loaded.warnings, packet_size_warning(loaded, has_key), window_warning(plan)]):
        typer.echo(f"warning: {warning}", err=True)
    if loaded.settings.lorawan:
        steered = sum(sensor.steering is not None for sensor in plan.sensors)
        devices = f"{len(plan.sensors)} LoRaWAN devices, {steered} of them steered"
        if loaded.settings.lorawan.watch_all:
            devices += "; any other that is heard will be watched"
        typer.echo(f"{config}: ok. Cell {loaded.cell}: {devices}.")
        return
    typer.echo(
        f"{config}: ok. Cell {loaded.cell}: {len(plan.sensors)} sensors, {plan.policy} policy; the limits need "
        f"at least {plan.least_rate.sum():.3g} of {plan.subchannels} subchannels a slot."
    )
    if sentence := longest_limits(plan):
        typer.echo(sentence)
