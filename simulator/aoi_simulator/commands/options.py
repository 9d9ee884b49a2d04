"""The options that `aoisim`'s commands share, and what they turn into."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aoi_adapters.errors import InputError
from aoi_simulator.channel_model import REFERENCE_DISTANCES_M, ChannelModel

if TYPE_CHECKING:
    from aoi_simulator.scenario import Scenario

SlotsOrForever = Annotated[int | None, typer.Option(min=1, help="Stop after this many slots, not at Ctrl-C.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the channel and the faults.")]
TracePath = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Replay measured gains (.npz, CSV or K7), or LoRaWAN events.")
]
Sink = Annotated[str | None, typer.Option(metavar="NODE", help="A K7 trace's sink. Default: the node that hears most.")]
Correlation = Annotated[float, typer.Option(help="Of the fading from slot to slot: 0 as in the paper, 1 for static.")]
Distances = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="NEAR FAR", help="The sensors' distances, in metres. Default: within the radio's reach."),
]
Model = Annotated[
    ChannelModel | None, typer.Option(help="The channel model. Default: indoor if the radio has a sensitivity.")
]
FaultList = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE",
        help="Such as update_loss=0.2 or dead=s3:100:600. `aoictl files docs/reference/simulator.md` lists them.",
    ),
]
Days = Annotated[float | None, typer.Option(help="How long LoRaWAN devices run. Default: the whole trace, or 30.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def refuse(reason: str, **given: object) -> None:
    """Raise an error if any of these options was given, since they do not go with this config."""
    for name, value in given.items():
        if value:
            raise InputError(f"--{name} {reason}")


def scenario_of(
    seed: int,
    trace: Path | None,
    sink: str | None,
    correlation: float = 0.0,
    distances_m: tuple[float, float] | None = None,
    faults: list[str] | None = None,
    model: ChannelModel | None = None,
) -> "Scenario":
    from aoi_simulator.scenario import Scenario
    from aoi_simulator.traces import load_trace
    from aoi_simulator.world.faults import Faults

    if not 0 <= correlation <= 1:
        raise InputError("--correlation must be from 0 to 1")
    if not all(0.01 <= distance <= 1e5 for distance in distances_m or ()):
        raise InputError("--distances must be from 0.01 to 100000 metres")
    if trace and (correlation or model or distances_m not in (None, REFERENCE_DISTANCES_M)):
        raise InputError("--channel, --correlation and --distances describe the model, so they do not go with --trace")
    if correlation and model is ChannelModel.INDOOR:
        raise InputError("--correlation belongs to the rayleigh channel; the indoor one has its own")
    if any(fault.startswith(("deaf", "downlink")) for fault in faults or ()):
        raise InputError("--fault: deaf and downlink_loss are for LoRaWAN devices")
    if sink and not trace:
        raise InputError("--sink goes with --trace")
    try:
        chosen = Faults.parse(faults or [])
    except ValueError as error:
        raise InputError(f"--fault: {error}") from None
    return Scenario(seed, load_trace(trace, sink) if trace else None, correlation, distances_m, chosen, model)
