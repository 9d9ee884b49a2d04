"""Simulated channels and sensors, experiments, and `aoisim`.

The public surface is the command line and the `aoi_cell` pytest fixture, not these modules.
"""
