"""The page's own files."""

from pathlib import Path

from aoi_adapters.monitoring import page
from tests.processes import run

HERE, STATIC = Path(__file__).parent, Path(page.__file__).parent / "static"


def test_they_pass_their_linter(need):
    biome = HERE / "node_modules/.bin/biome"
    need(f"Biome (npm install --prefix {HERE})", biome.exists())
    run(biome, "check", "--error-on-warnings", "--config-path", HERE, STATIC)
