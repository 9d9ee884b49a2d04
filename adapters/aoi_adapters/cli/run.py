"""`aoictl run`."""

from aoi_adapters import logs
from aoi_adapters.cli.terminal import ConfigPath, Version


def run(config: ConfigPath, version: Version = False) -> None:
    """Run the daemon. SIGHUP reloads the config; SIGTERM or Ctrl-C stops it."""
    from aoi_adapters.config import load_config
    from aoi_adapters.daemon.daemon import Daemon

    with logs.never_blocking():
        Daemon(load_config(config)).run()
