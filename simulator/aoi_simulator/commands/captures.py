"""`aoisim import`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from aoi_adapters.cli.terminal import Version
from aoi_adapters.errors import InputError
from aoi_adapters.units import counted

_MAX_TX_DBM = 100


def import_captures(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Captures, or complex arrays.")],
    output: Annotated[Path, typer.Option(metavar="TRACE", help="A new .csv or .npz file.")],
    tx_dbm: Annotated[
        float | None, typer.Option(metavar="DBM", help="The senders' transmit power. Default: 15.")
    ] = None,
    subchannels: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Group the subcarriers into this many. Default: one each.")
    ] = None,
    sender: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="Take only this sender. Repeatable.")
    ] = None,
    version: Version = False,
) -> None:
    """Turn Wi-Fi CSI captures or complex arrays into a trace.

    It reads ESP32, Intel 5300 and Nexmon captures, and .npy, .npz and .mat files. Each sender is a sensor, and each
    of its frames a slot.
    """
    from aoi_simulator.traces import check_gains, trace_file
    from aoi_simulator.traces.captures import read_capture
    from aoi_simulator.traces.captures.conversion import trace_of

    if tx_dbm is not None and not abs(tx_dbm) <= _MAX_TX_DBM:
        raise InputError(f"--tx-dbm must be a number within ±{_MAX_TX_DBM}")
    trace, notes = trace_of(list(map(read_capture, files)), tx_dbm, subchannels, sender or ())
    check_gains(trace, ", ".join(map(str, files)))
    ids = trace.ids or []
    with trace_file(output, ids) as save:
        for slot, gain_db in enumerate(trace.gain_db):
            save(slot, gain_db)
    slots, _, subchannels = trace.gain_db.shape
    typer.echo("\n".join(notes))
    typer.echo(f"\nSaved {counted(slots, 'slot')} to {output}.")
    typer.echo("To play it with --trace, here is a config with the paper's radio:\n")
    typer.echo("cell: lab")
    typer.echo(f"radio: {{subchannels: {subchannels}, bandwidth_hz: 180e3, packet_bytes: 600, target_loss: 0.1}}")
    typer.echo("sensors:")
    for sensor_id in ids:
        typer.echo(f"  - {{id: {json.dumps(sensor_id, ensure_ascii=False)}, max_mean_age_slots: 4}}")
