"""Sensors that report their channel and are granted slot by slot: `every_slot` and `to_report`."""
