"""Runs the firmware in ns-3 against the real bridge and daemon. `make ns3` builds the scenario and calls this."""
