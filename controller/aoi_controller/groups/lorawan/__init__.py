"""LoRaWAN devices, which send on their own timers."""
