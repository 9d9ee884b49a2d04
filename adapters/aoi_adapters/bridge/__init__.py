"""`aoictl bridge`: joins a sink radio, which runs the C in firmware/, to the broker.

`line` and `frames` are the bytes on the serial line and on the air. `relay`, with its `roster` and `sweep`, decides
what to say, and does no I/O. `serial_port` and `bridge` do the I/O.
"""
