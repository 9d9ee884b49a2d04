from aoi_simulator.cli import app

app(prog_name="aoisim")
