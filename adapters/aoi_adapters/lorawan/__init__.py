"""LoRaWAN devices behind a network server: its events and commands, device models, and the station."""
