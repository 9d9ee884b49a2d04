"""Sensors that sleep until their booking says to send: `to_send`."""
