"""`aoictl check`."""

import typer

from aoi_adapters.cli.terminal import ConfigPath, Version


def check(config: ConfigPath, version: Version = False) -> None:
    """Validate a config, with the password and certificates that it names."""
    from aoi_adapters.bridge.window import window_warning
    from aoi_adapters.config import load_config

    loaded = load_config(config)
    _ = loaded.access(), loaded.state_dir  # each raises if what it names is missing
    for warning in filter(None, [*loaded.warnings, window_warning(loaded.plan)]):
        typer.echo(f"warning: {warning}", err=True)
    plan = loaded.plan
    if loaded.settings.lorawan:
        steered = sum(sensor.steering is not None for sensor in plan.sensors)
        typer.echo(f"{config}: ok. Cell {loaded.cell}: {len(plan.sensors)} LoRaWAN devices, {steered} of them steered.")
        return
    typer.echo(
        f"{config}: ok. Cell {loaded.cell}: {len(plan.sensors)} sensors, {plan.policy} policy; the limits need "
        f"at least {plan.least_rate.sum():.3g} of {plan.subchannels} subchannels a slot."
    )
