"""LoRaWAN network servers' events and commands, and the device models. To add a server, see `servers`."""
