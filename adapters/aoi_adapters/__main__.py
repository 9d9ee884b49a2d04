from aoi_adapters.cli import app

app(prog_name="aoictl")
