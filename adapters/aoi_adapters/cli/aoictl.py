"""`aoictl`."""

from aoi_adapters.cli import terminal
from aoi_adapters.cli.bridge import bridge
from aoi_adapters.cli.check import check
from aoi_adapters.cli.files import files
from aoi_adapters.cli.init import init
from aoi_adapters.cli.provision import provision
from aoi_adapters.cli.run import run
from aoi_adapters.cli.schema import schema
from aoi_adapters.cli.status import status

app = terminal.application("Keeps battery sensors' data fresh on the least charge.")
for command in (run, bridge, provision, check, init, status, files, schema):
    app.command()(command)
