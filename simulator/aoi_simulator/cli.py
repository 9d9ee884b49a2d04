"""`aoisim`."""

from aoi_adapters.cli import terminal
from aoi_simulator.commands import captures, live, studies

app = terminal.application("Simulated sensors and experiments for aoi-controller.")

for command in (live.demo, studies.run, live.fleet, live.record, studies.compare, studies.reproduce):
    app.command()(command)
app.command("import")(captures.import_captures)
