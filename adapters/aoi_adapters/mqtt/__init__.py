"""The MQTT side: topics, payloads, the connection, and the embedded broker."""
