"""`aoictl bridge`: joins a sink radio, which runs the C in firmware/, to the broker.

`line` and `frames` are the bytes on the serial line and on the air. `relay`, with its `roster` and `sweep`, decides
what to say, and `outbox` what to keep for a broker that is away; they do no I/O. `serial_port` and `bridge` do it.
`cell_key`, `key_file` and `key_source` have the keys, and `identity` is what `aoictl provision` writes for a board.
"""
