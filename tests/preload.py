"""What every fork would otherwise do for itself. Only the process that they are forked from imports this."""
# ruff: noqa: F401

import gc

import pytest  # a fork runs the main script's imports again
from typer.testing import CliRunner

import aoi_adapters.daemon.daemon
import aoi_controller.policies.adaptive.adaptive_policy
import aoi_controller.solvers.auto
import aoi_simulator.live.client
import tests.forks
from aoi_adapters.cli.aoictl import app

CliRunner().invoke(app, ["init", "-"])  # typer imports more when it first parses
gc.collect()
gc.freeze()
