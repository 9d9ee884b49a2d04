"""Our MQTT protocol: its topics and messages, as docs/protocol.md defines them."""
