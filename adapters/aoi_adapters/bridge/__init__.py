"""`aoictl bridge`: joins a sink radio, which runs the C in firmware/, to the broker.

`line` and `frames` are the bytes on the serial line and on the air. `relay`, with its `roster` and `sweep`, decides
what to say, `outbox` what to keep while the broker is down, and `diagnosis` what to log about a link that fails. Only
`serial_port` and `bridge` talk to the sink and the broker.
`cell_key`, `key_file` and `key_source` have the keys, and `identity` is what `aoictl provision` writes for a board.
"""
