from aoi_adapters.cli.aoictl import app

app(prog_name="aoictl")
