"""The config file: its keys, how it is read, and what is made from it."""

from aoi_adapters.config.config import Config, load_config, parse_config

__all__ = ["Config", "load_config", "parse_config"]
