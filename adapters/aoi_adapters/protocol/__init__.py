"""Our MQTT protocol: its topics and messages, as docs/reference/protocol.md defines them."""
