"""What a LoRaWAN network's past uplinks show, for `aoictl init` and `aoisim`. The daemon uses none of it."""
